import { z } from 'zod'
import { DURATION_PATTERN, parseDuration } from '../common/duration.ts'
import { parseQuantity } from '../common/quantity.ts'

const VALIDATIONS = 'x-kubernetes-validations'

/** A duration between two others, both included. */
export function duration(min: string, max: string) {
  const form = 'must be a duration with a unit, such as 500ms, 1s, 5m or 1h30m'
  const range = `must be whole milliseconds, from ${min} to ${max}`
  // CEL reads neither days nor spaces. Such values are checked by the operator.
  const within = `duration(self) >= duration('${milliseconds(min)}ms') && duration(self) <= duration('${milliseconds(max)}ms')`
  const inRange = (text: string) => {
    const ms = parseDuration(text) ?? Number.NaN
    return ms >= milliseconds(min) && ms <= milliseconds(max)
  }
  return z
    .string(form)
    .max(40)
    .regex(DURATION_PATTERN, { error: form, abort: true })
    .refine(inRange, range)
    .meta({ [VALIDATIONS]: [{ rule: `!self.matches('^[0-9.hms]+$') || (${within})`, message: range }] })
}

/** The value of a duration that the schema has accepted. */
export function milliseconds(text: string): number {
  return parseDuration(text) ?? Number.NaN
}

export const topicName = z
  .string()
  .trim()
  .max(249)
  .refine(
    (name) => /^[\w.-]+$/.test(name) && name !== '.' && name !== '..',
    'must be one topic name: letters, digits, ".", "_" and "-"',
  )
  .meta({ pattern: '^\\s*[\\w.-]+\\s*$' })

/** A name that the job module uses to refer to something in the manifest. */
export const identifier = z
  .string()
  .trim()
  .max(63)
  .refine(
    (name) => /^[a-zA-Z][\w-]*$/.test(name),
    'must start with a letter and hold only letters, digits, "_" and "-"',
  )
  .meta({ pattern: '^\\s*[a-zA-Z][\\w-]*\\s*$' })

export const objectName = (kind: string) =>
  z
    .string()
    .max(253)
    .regex(/^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$/, `must be the name of a ${kind}: lower-case letters, digits, "-" and "."`)

export const namespaceName = z
  .string()
  .max(63)
  .regex(/^[a-z0-9]([-a-z0-9]*[a-z0-9])?$/, 'must be lower-case letters, digits and "-"')

export const keyRef = (kind: string) =>
  z.strictObject({
    name: objectName(kind).describe(`Name of the ${kind}, in the job's namespace.`),
    key: z
      .string()
      .max(253)
      .regex(/^\.?[\w-][\w.-]*$/, 'must be a key: letters, digits, "-", "_" and "."')
      .describe(`Key within the ${kind}.`),
  })

const quantity = z
  .union([z.string(), z.number()])
  .refine((value) => parseQuantity(value) !== undefined, 'must be a quantity, such as 500m, 2 or 256Mi')

export const resources = z.strictObject({
  requests: z.record(z.string(), quantity).optional().describe('What the scheduler reserves, such as cpu and memory.'),
  limits: z.record(z.string(), quantity).optional().describe('What the container may use at most.'),
})

type FieldNames<Schema extends z.ZodObject> = (keyof Schema['shape'] & string)[]

export function exactlyOneOf<Schema extends z.ZodObject>(schema: Schema, fields: FieldNames<Schema>) {
  return withCount(schema, fields, 1, `set exactly one of ${fields.join(', ')}`)
}

export function atMostOneOf<Schema extends z.ZodObject>(schema: Schema, fields: FieldNames<Schema>) {
  return withCount(schema, fields, 0, `set only one of ${fields.join(', ')}`)
}

function withCount<Schema extends z.ZodObject>(schema: Schema, fields: string[], min: 0 | 1, message: string) {
  const count = fields.map((field) => `(has(self.${field}) ? 1 : 0)`).join(' + ')
  return withRules(schema, {
    holds: (value) => [min, 1].includes(fields.filter((field) => field in value).length),
    cel: `${count} ${min === 1 ? '==' : '<='} 1`,
    message,
  })
}

/** One condition, written twice: for `millrace validate` and the operator, and in CEL for the API server. */
export interface Rule<Value> {
  holds: (value: Value) => boolean
  cel: string
  /** The field that the message is about. Default: the whole object. */
  field?: keyof Value & string
  message: string
}

export function withRules<Schema extends z.ZodType>(schema: Schema, ...rules: Rule<z.output<Schema>>[]): Schema {
  const before = (schema.meta()?.[VALIDATIONS] ?? []) as unknown[]
  const added = rules.map(({ cel, field, message }) => ({ rule: cel, message, fieldPath: field && `.${field}` }))
  return rules
    .reduce((all, { holds, field, message }) => all.refine(holds, { message, path: field ? [field] : [] }), schema)
    .meta({ [VALIDATIONS]: [...before, ...added] })
}

/** `field` may be set only where `other`, an enumeration, is `value`. */
export function onlyWith<Value extends object>(
  field: keyof Value & string,
  other: keyof Value & string,
  value: string,
): Rule<Value> {
  return {
    holds: (object) => !(field in object) || object[other] === value,
    cel: `!has(self.${field}) || (has(self.${other}) && self.${other} == '${value}')`,
    field,
    message: `is only for ${other}: ${value}`,
  }
}

/** `field` is set exactly where `other` is `value`. */
export function goesWith<Value extends object>(
  field: keyof Value & string,
  other: keyof Value & string,
  value: string,
): Rule<Value> {
  return {
    holds: (object) => field in object === (object[other] === value),
    cel: `has(self.${field}) == (has(self.${other}) && self.${other} == '${value}')`,
    field,
    message: `goes with ${other}: ${value}, and only with it`,
  }
}

/** A list whose entries have distinct names. */
export function namedList<Entry extends z.ZodType<{ name: string }>>(entry: Entry, maxLength: number) {
  return z
    .array(entry)
    .max(maxLength)
    .superRefine((entries, context) => {
      entries.forEach(({ name }, index) => {
        if (entries.findIndex((other) => other.name === name) === index) return
        context.addIssue({ code: 'custom', path: [index, 'name'], message: `"${name}" is used twice. Rename one.` })
      })
    })
    .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['name'] })
}
