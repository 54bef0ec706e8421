import { dirname, isAbsolute, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { inspect } from 'node:util'
import type { Step } from '../../api/graph.ts'
import { MillraceError } from '../../common/errors.ts'
import { CODE_ROOT } from '../../common/own-files.ts'
import type { JobCode } from '../../spec/job-file.ts'
import { isPassing } from '../bad-records/passing.ts'

const OWN_CODE = fileURLToPath(CODE_ROOT)
const MAX_MESSAGE_LENGTH = 2000
const MAX_FRAMES = 8
const MAX_KEY_LENGTH = 200

interface Detail {
  offset?: number
  /** A key's text. */
  key?: string
}

/** Where a text module's frames say they are, and what to call that. Source maps are global, so this is too. */
let textModule: { path: string; label: string } | undefined

export function nameFramesFrom(moduleUrl: string, code: JobCode): void {
  textModule =
    code.kind === 'text'
      ? { path: `${dirname(fileURLToPath(moduleUrl))}/`.replace('//', '/') + code.label, label: code.label }
      : undefined
}

/** Carries what a step's function threw up to the code that knows which record was being processed. */
export class StepError extends Error {
  readonly step: Step
  #detail: Detail = {}

  constructor(step: Step, cause: unknown) {
    super(`${step.label} failed`, { cause })
    this.step = step
  }

  /** A failure further down the chain passes through the steps before it unchanged. */
  static of(step: Step, error: unknown): StepError {
    return error instanceof StepError ? error : new StepError(step, error)
  }

  /** What is known nearest to the failure wins. */
  at(detail: Detail): this {
    this.#detail = { ...detail, ...this.#detail }
    return this
  }

  /** `input` and `part` say what was being processed, such as "topic lines, partition 0" and "offset 17". */
  explain(input: string, part?: string): MillraceError {
    const { offset, key } = this.#detail
    const where =
      key === undefined
        ? [input, offset === undefined ? part : `offset ${offset}`]
        : [`key ${key.slice(0, MAX_KEY_LENGTH)}`]
    return this.summarize(`, on ${where.filter(Boolean).join(', ')}`)
  }

  /** Without `where`, the same for every record that fails in this way. */
  summarize(where = ''): MillraceError {
    const { step, cause } = this
    const name = step.kind === 'shuffle' ? step.state?.name : 'name' in step ? step.name : undefined
    const subject = name === undefined ? step.label : `${step.label} "${name}"`
    const failure = userFailure(cause, (place) => `${subject} failed${place}${where}`, step.declaredAt)
    if (!isPassing(cause)) return failure
    return new MillraceError(cause instanceof MillraceError ? cause.code : 'PassingFault', failure.message, {
      cause,
      retriable: true,
    })
  }
}

/** Explains a `StepError`, and leaves any other error as it is. */
export function explained(error: unknown, input: string, part?: string): unknown {
  return error instanceof StepError ? error.explain(input, part) : error
}

export function hookFailure(what: string, error: unknown, declaredAt: Error): MillraceError {
  return userFailure(error, (place) => what + place, declaredAt)
}

export function loadFailure(error: unknown): MillraceError {
  return userFailure(error, (place) => `The job module failed to load${place}`)
}

export function strayFailure(error: unknown): MillraceError {
  return userFailure(
    error,
    (place) => `Job code failed outside any operator${place}, perhaps in a promise that nothing awaits`,
  )
}

function userFailure(thrown: unknown, headline: (place: string) => string, fallback?: Error): MillraceError {
  const frames = userFrames(thrown)
  const place = [...frames, ...userFrames(fallback)].find((frame) => !frame.includes('node_modules/'))
  const trace = frames.length > 1 ? frames.slice(0, MAX_FRAMES).map((frame) => `\n    at ${frame}`) : []
  const message = `${headline(place === undefined ? '' : ` at ${place}`)}: ${summary(thrown).slice(0, MAX_MESSAGE_LENGTH)}`
  const code = thrown instanceof MillraceError ? thrown.code : 'UserCodeError'
  return new MillraceError(code, message + trace.join(''), { cause: thrown })
}

function summary(thrown: unknown): string {
  if (thrown instanceof MillraceError) return thrown.message
  if (!(thrown instanceof Error)) return inspect(thrown)
  const because = thrown.cause instanceof Error ? ` (${thrown.cause.message})` : ''
  return `${thrown.name}: ${thrown.message}${because}`
}

/** `file:line` of each frame that is neither Node's nor Millrace's. */
function userFrames(thrown: unknown): string[] {
  const lines = thrown instanceof Error ? (thrown.stack ?? '').split('\n') : []
  return lines.flatMap((line) => {
    const [, location, number] = /^ {4}at (?:async )?(?:.*? \()?((?:file:\/\/)?\/.*):(\d+):\d+\)?$/.exec(line) ?? []
    if (location === undefined) return []
    const path = location.startsWith('file:') ? fileURLToPath(location) : location
    return path.startsWith(OWN_CODE) ? [] : `${displayPath(path)}:${number}`
  })
}

function displayPath(path: string): string {
  if (path === textModule?.path) return textModule.label
  const short = relative(process.cwd(), path)
  return short.startsWith('..') || isAbsolute(short) ? path : short
}
