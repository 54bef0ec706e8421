import { z } from 'zod'
import { DURATION_PATTERN, parseDuration } from '../common/duration.ts'

/** A duration between two others, both included. */
export function duration(min: string, max: string) {
  const form = 'must be a duration with a unit, such as 500ms, 1s, 5m or 1h30m'
  const inRange = (text: string) => {
    const ms = parseDuration(text) ?? Number.NaN
    return ms >= milliseconds(min) && ms <= milliseconds(max)
  }
  return z
    .string(form)
    .max(40)
    .regex(DURATION_PATTERN, { error: form, abort: true })
    .refine(inRange, `must be whole milliseconds, from ${min} to ${max}`)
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

/** A name that the job module uses to refer to something in the manifest. */
export const identifier = z
  .string()
  .trim()
  .max(63)
  .refine(
    (name) => /^[a-zA-Z][\w-]*$/.test(name),
    'must start with a letter and hold only letters, digits, "_" and "-"',
  )

export const keyRef = (kind: string) =>
  z.strictObject({
    name: z
      .string()
      .max(253)
      .regex(
        /^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$/,
        `must be the name of a ${kind}: lower-case letters, digits, "-" and "."`,
      )
      .describe(`Name of the ${kind}, in the job's namespace.`),
    key: z.string().min(1).max(253).describe(`Key within the ${kind}.`),
  })

const quantity = z
  .union([z.string(), z.number()])
  .refine(
    (value) => /^([0-9]+\.?[0-9]*|\.[0-9]+)([KMGTPE]i|[numkMGTPE]|[eE][-+]?[0-9]+)?$/.test(String(value)),
    'must be a quantity, such as 500m, 2 or 256Mi',
  )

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

/** Checks how many of the fields are set, both here and, through CEL, at admission. */
function withCount<Schema extends z.ZodObject>(schema: Schema, fields: string[], min: 0 | 1, message: string) {
  const count = fields.map((field) => `(has(self.${field}) ? 1 : 0)`).join(' + ')
  return schema
    .refine((value) => [min, 1].includes(fields.filter((field) => field in value).length), message)
    .meta({ 'x-kubernetes-validations': [{ rule: `${count} ${min === 1 ? '==' : '<='} 1`, message }] })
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
}
