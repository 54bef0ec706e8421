import type { FailureCode } from './failure-codes.ts'

interface ErrorOptions {
  cause?: unknown
  /** Whether the same call may succeed later without a change to the job. */
  retriable?: boolean
  /** The name of the source that failed, for errors whose handling in the driver depends on it. */
  source?: string
}

/** A failure that Millrace can explain. `code` is stable, and doubles as the reason in a job's status. */
export class MillraceError extends Error {
  override readonly name = 'MillraceError'
  readonly code: FailureCode
  readonly retriable: boolean
  readonly source: string | undefined

  constructor(code: FailureCode, message: string, { cause, retriable = false, source }: ErrorOptions = {}) {
    super(message, cause === undefined ? undefined : { cause })
    this.code = code
    this.retriable = retriable
    this.source = source
  }
}

/** A `MillraceError` as it crosses threads and processes. */
export interface Failure {
  code: FailureCode
  message: string
  retriable: boolean
  source?: string
}

export function toFailure(error: unknown): Failure {
  if (error instanceof MillraceError)
    return { code: error.code, message: error.message, retriable: error.retriable, source: error.source }
  const message = error instanceof Error ? (error.stack ?? error.message) : String(error)
  return { code: 'InternalError', message, retriable: false }
}

export function fromFailure({ code, message, ...options }: Failure): MillraceError {
  return new MillraceError(code, message, options)
}

export function isRetriable(error: unknown): error is MillraceError {
  return error instanceof MillraceError && error.retriable
}

export function messageOf(error: unknown): string {
  // A refused connection to a host with several addresses has no message of its own.
  if (error instanceof AggregateError && error.message === '') return messageOf(error.errors[0])
  return error instanceof Error ? error.message : String(error)
}

/** The `code` of a system error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined
}
