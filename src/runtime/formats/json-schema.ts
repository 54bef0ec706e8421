import { Ajv, type AnySchemaObject } from 'ajv'
import { Ajv2019 } from 'ajv/dist/2019.js'
import { Ajv2020 } from 'ajv/dist/2020.js'
import type { Decoder } from './decoder.ts'
import { decodeJson } from './json.ts'
import type { RegisteredSchema } from './registry.ts'

/** Registries hold schemas with keywords and formats of their own, which must not be errors. */
const OPTIONS = { strict: false, validateSchema: false, validateFormats: false, logger: false } as const

export const type = 'JSON'

export function encoder(
  schema: RegisteredSchema,
  { validate }: { validate?: boolean },
): (value: unknown) => Uint8Array {
  const check = validate ? decoder(schema) : undefined
  return (value) => {
    const bytes = Buffer.from(JSON.stringify(value))
    check?.(bytes, 0, bytes.length)
    return bytes
  }
}

export function decoder({ text, references }: RegisteredSchema): Decoder {
  const schema = JSON.parse(text) as AnySchemaObject
  const draft = schema.$schema ?? ''
  const ajv = new (draft.includes('2020-12') ? Ajv2020 : draft.includes('2019-09') ? Ajv2019 : Ajv)(OPTIONS)
  for (const reference of references) ajv.addSchema(JSON.parse(reference.text) as AnySchemaObject, reference.name)
  const validate = ajv.compile(schema)
  return (bytes, start, end) => {
    const value = decodeJson(bytes, start, end)
    if (!validate(value)) throw new Error(ajv.errorsText(validate.errors, { dataVar: '$' }))
    return value
  }
}
