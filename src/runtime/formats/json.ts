import type { Schema } from '../../api/formats.ts'
import { messageOf } from '../../common/errors.ts'
import { type Decoder, textOf, Undecodable } from './decoder.ts'

export const decodeJson: Decoder = (bytes, start, end) => {
  // Some .NET producers write a byte-order mark.
  const hasMark = bytes[start] === 0xef && bytes[start + 1] === 0xbb && bytes[start + 2] === 0xbf
  try {
    return JSON.parse(textOf(bytes, hasMark ? start + 3 : start, end)) as unknown
  } catch (error) {
    if (bytes[start] === 0 && end - start > 5)
      throw new Undecodable("it is not JSON, and starts like Confluent's wire format")
    // The parser's own message quotes the record.
    throw new Undecodable(`it is not JSON${/ at position \d+/.exec(messageOf(error))?.[0] ?? ''}`)
  }
}

export function checkedJson(schema: Schema<unknown>): Decoder {
  const check = checkerOf(schema)
  return (bytes, start, end) => check(decodeJson(bytes, start, end))
}

/** Gives the schema's output. */
export function checkerOf(schema: Schema<unknown>): (value: unknown) => unknown {
  const standard = schema['~standard']
  return (value) => {
    const result = standard.validate(value)
    if (result instanceof Promise) {
      // zod also answers with a promise, a rejected one, when a transform throws.
      result.catch(() => {})
      throw new Undecodable('its schema threw, or is asynchronous, which it must not be')
    }
    if (result.issues === undefined) return result.value
    const issues = result.issues.slice(0, 3).map(({ path = [], message }) => {
      const field = path.map((step) => String(typeof step === 'object' ? step.key : step)).join('.')
      return field === '' ? message : `${field}: ${message}`
    })
    throw new Undecodable(`it does not fit the schema (${issues.join('; ')})`)
  }
}
