import type { z } from 'zod'
import { MillraceError } from '../common/errors.ts'
import { suggestion } from '../common/nearest.ts'
import { type FieldSchema, toFieldSchema } from './crd.ts'

const MAX_PROBLEMS = 50

export type FieldPath = readonly PropertyKey[]

/** Something wrong with one field. Messages never quote a value, which may be a secret. */
export interface Problem {
  path: FieldPath
  message: string
}

export function formatPath(path: FieldPath): string {
  const step = (key: PropertyKey) => {
    if (typeof key === 'number') return `[${key}]`
    return /^\w+$/.test(String(key)) ? `.${String(key)}` : `[${JSON.stringify(key)}]`
  }
  return path.map(step).join('').replace(/^\./, '')
}

export function formatProblem({ path, message }: Problem): string {
  return path.length === 0 ? message : `${formatPath(path)}: ${message}`
}

export function invalidSpec(problems: Problem[]): MillraceError {
  return new MillraceError('InvalidSpec', problems.map(formatProblem).join('\n'))
}

export type Parsed<Value> = { ok: true; value: Value } | { ok: false; problems: Problem[] }

/** Parses `input`, and words what is wrong with it for the person who wrote it. */
export function parseWith<Schema extends z.ZodType>(
  schema: Schema,
  input: unknown,
  at: FieldPath = [],
): Parsed<z.output<Schema>> {
  const result = schema.safeParse(input, { error: wording })
  if (result.success) return { ok: true, value: result.data }
  const problems = result.error.issues.flatMap((issue) => toProblems(issue, schema))
  return {
    ok: false,
    problems: problems.slice(0, MAX_PROBLEMS).map(({ path, message }) => ({ path: [...at, ...path], message })),
  }
}

function toProblems(issue: z.core.$ZodIssue, root: z.ZodType): Problem[] {
  if (issue.code === 'invalid_union') {
    // The form that the value has the type of is the one that was meant.
    const meant = issue.errors.find(
      (issues) => !issues.some(({ code, path }) => code === 'invalid_type' && path.length === 0),
    )
    if (meant) return meant.flatMap((inner) => toProblems({ ...inner, path: [...issue.path, ...inner.path] }, root))
  }
  if (issue.code !== 'unrecognized_keys') return [{ path: issue.path, message: issue.message }]
  const known = fieldsAt(toFieldSchema(root), issue.path)
  return issue.keys.map((key) => ({ path: [...issue.path, key], message: `unknown field. ${suggestion(key, known)}` }))
}

function fieldsAt(schema: FieldSchema | undefined, path: FieldPath): string[] {
  if (schema?.anyOf) return schema.anyOf.flatMap((option) => fieldsAt(option, path))
  const [key, ...rest] = path
  if (schema === undefined || key === undefined) return Object.keys(schema?.properties ?? {})
  return fieldsAt(typeof key === 'number' ? schema.items : schema.properties?.[String(key)], rest)
}

const TYPE_NAMES: Record<string, string> = {
  array: 'a list, such as [a, b]',
  boolean: 'true or false',
  int: 'a whole number',
  number: 'a number, without quotes',
  object: 'a map of fields',
  record: 'a map',
  string: 'text; put it in quotes',
}

const SIZE_UNITS: Record<string, string> = { array: ' entries', string: ' characters' }

function wording(issue: z.core.$ZodRawIssue): string | undefined {
  if (issue.input === undefined) return 'is required'
  switch (issue.code) {
    case 'invalid_type':
      return `must be ${TYPE_NAMES[issue.expected] ?? issue.expected}`
    case 'invalid_value':
      return `is not a known value. ${suggestion(typeof issue.input === 'string' ? issue.input : '', issue.values.map(String))}`
    case 'too_small':
      return issue.origin in SIZE_UNITS && issue.minimum === 1
        ? 'must not be empty'
        : `must be at least ${issue.minimum}`
    case 'too_big':
      return `must be at most ${issue.maximum}${SIZE_UNITS[issue.origin] ?? ''}`
    default:
      return undefined
  }
}
