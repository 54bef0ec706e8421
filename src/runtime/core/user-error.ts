import { dirname, isAbsolute, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { inspect } from 'node:util'
import { settled } from '../../api/checks.ts'
import type { Decoding } from '../../api/source.ts'
import { MillraceError } from '../../common/errors.ts'
import type { FailureCode } from '../../common/failure-codes.ts'
import { CODE_ROOT } from '../../common/own-files.ts'
import type { JobCode } from '../../spec/job-file.ts'
import type { Step } from './graph.ts'

const OWN_CODE = fileURLToPath(CODE_ROOT)
const MAX_MESSAGE_LENGTH = 2000
const MAX_FRAMES = 8
const MAX_KEY_LENGTH = 200

interface Detail {
  /** Such as "topic lines, partition 0". */
  input?: string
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

const NETWORK_CODES =
  /^(ECONN(REFUSED|RESET|ABORTED)|ETIMEDOUT|EPIPE|EAI_AGAIN|ENOTFOUND|E(HOST|NET)UNREACH|UND_ERR_(SOCKET|\w+_TIMEOUT))$/
const MAX_CAUSES = 5

/** Whether what job code threw says nothing about the record: a network error, a timeout, or one marked `retriable`. */
export function isTransient(thrown: unknown, depth = 0): boolean {
  if (typeof thrown !== 'object' || thrown === null || depth === MAX_CAUSES) return false
  if (thrown instanceof MillraceError) return thrown.retriable
  const { code, name, retriable, cause } = thrown as Record<string, unknown>
  return (
    retriable === true || name === 'TimeoutError' || NETWORK_CODES.test(String(code)) || isTransient(cause, depth + 1)
  )
}

/** How V8 and Node say that something has outgrown them. Such an error is never blamed on a record. */
const RUNTIME_LIMIT =
  /^((Map|Set) maximum size exceeded|Invalid string length|Array buffer allocation failed|Cannot create a (string|Buffer) (longer|larger) than)/

/** Carries what a step's function threw up to the code that knows which record was being processed. */
export class StepError extends Error {
  readonly step: Step
  #detail: Detail = {}

  constructor(step: Step, cause: unknown) {
    // Its own stack is never shown, and taking it would cost more than all else that a bad record does.
    const { stackTraceLimit } = Error
    Error.stackTraceLimit = 0
    super(`${step.label} failed`, { cause })
    Error.stackTraceLimit = stackTraceLimit
    this.step = step
  }

  /** A failure further down the chain passes through the steps before it unchanged. */
  static of(step: Step, error: unknown): StepError {
    return error instanceof StepError ? error : new StepError(step, error)
  }

  /** Adds details. Those given earlier are kept, since they come from code that is nearer to the failure. */
  at(detail: Detail): this {
    this.#detail = { ...detail, ...this.#detail }
    return this
  }

  /** `input` and `part` say what was being processed, such as "topic lines, partition 0" and "offset 17". */
  explain(input: string, part?: string): MillraceError {
    const { offset, key } = this.#detail
    const where =
      key === undefined
        ? [this.#detail.input ?? input, offset === undefined ? part : `offset ${offset}`]
        : [`key ${key.slice(0, MAX_KEY_LENGTH)}`]
    return this.summarize(`, on ${where.filter(Boolean).join(', ')}`)
  }

  /** Without `where`, the same for every record that fails in this way. */
  summarize(where = ''): MillraceError {
    const { step, cause, code } = this
    const { message } = userFailure(cause, (place) => `${subjectOf(step)} failed${place}${where}`, step.declaredAt)
    const advice = code === 'RuntimeLimit' ? LIMIT_ADVICE : ''
    return new MillraceError(code, message + advice, { cause, retriable: isTransient(cause) })
  }

  /** The first line of `summarize`, but with no file and line, since reading a stack is slow. */
  get brief(): string {
    return `${subjectOf(this.step)} failed: ${summaryOf(this.cause)}`
  }

  get code(): FailureCode {
    const { cause } = this
    if (cause instanceof MillraceError) return cause.code
    if (isTransient(cause)) return 'PassingFault'
    return cause instanceof Error && RUNTIME_LIMIT.test(cause.message) ? 'RuntimeLimit' : 'UserCodeError'
  }
}

const LIMIT_ADVICE =
  '\nThat is a limit of JavaScript, and no one record is to blame. Keep less in one value, or spread it over more keys.'

export function nameOf(step: Step): string | undefined {
  return step.role === 'keyed' ? step.state?.name : 'name' in step ? step.name : undefined
}

export function subjectOf(step: Step): string {
  return nameOf(step) === undefined ? step.label : `${step.label} "${nameOf(step)}"`
}

/** The file and line at which the job has declared the step. */
export function placeOf({ declaredAt }: Step): string | undefined {
  return userFrames(declaredAt).find((frame) => !frame.includes('node_modules/'))
}

/** Makes what a source's own decoding function throws a failure of its step. */
export function guarded(step: Step, decoding: Decoding | undefined): Decoding | undefined {
  if (typeof decoding !== 'function') return decoding
  return (record) => {
    try {
      return settled(decoding(record))
    } catch (error) {
      throw StepError.of(step, error)
    }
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
  const message = `${headline(place === undefined ? '' : ` at ${place}`)}: ${summaryOf(thrown).slice(0, MAX_MESSAGE_LENGTH)}`
  const code = thrown instanceof MillraceError ? thrown.code : 'UserCodeError'
  return new MillraceError(code, message + trace.join(''), { cause: thrown })
}

export function summaryOf(thrown: unknown): string {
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
