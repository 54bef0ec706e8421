import { MillraceError, messageOf } from '../common/errors.ts'

const CODES = {
  400: 'ApiInvalid',
  401: 'ApiUnauthorized',
  403: 'ApiForbidden',
  404: 'ApiNotFound',
  409: 'ApiConflict',
  410: 'ApiGone',
  413: 'ApiInvalid',
  422: 'ApiInvalid',
} as const

type ApiErrorCode = (typeof CODES)[keyof typeof CODES] | 'ApiUnavailable'

const MAX_DETAIL_LENGTH = 1000
/** The most that the API server's priority and fairness asks for. A proxy in front of it may ask for anything. */
const MAX_RETRY_AFTER_MS = 32_000

export function isApiError(error: unknown, code: ApiErrorCode): error is MillraceError {
  return error instanceof MillraceError && error.code === code
}

/** The server answered `request` with an HTTP error, in a response or inside a watch. */
export function refusal(request: string, answered: number, detail: string): MillraceError {
  // Server-side apply reports an unknown field or a wrong type as an error of its own.
  const status = detail.includes('failed to create typed patch object') ? 422 : answered
  const retriable = status >= 500 || status === 408 || status === 429
  const code = retriable ? 'ApiUnavailable' : ((CODES as Record<number, ApiErrorCode>)[status] ?? 'ApiRefused')
  const message = `Kubernetes answered ${answered} to ${request}: ${detail.slice(0, MAX_DETAIL_LENGTH)}`
  return new MillraceError(code, message, { retriable })
}

/** The wait that an answer asks for, in seconds or until a date. As in client-go, only 429 and 5xx can ask. */
export function retryAfterMs(status: number, retryAfter: string | number = ''): number | undefined {
  if (status !== 429 && status < 500) return undefined
  const text = String(retryAfter)
  const ms = /^\d+$/.test(text)
    ? Number(text) * 1000
    : text.endsWith('GMT')
      ? Date.parse(text) - Date.now()
      : Number.NaN
  return Number.isNaN(ms) ? undefined : Math.min(Math.max(ms, 0), MAX_RETRY_AFTER_MS)
}

/** No whole answer came, so the request may or may not have taken effect. */
export function unanswered(request: string, cause: unknown): MillraceError {
  if (cause instanceof MillraceError) return cause
  const message = `Kubernetes did not answer ${request}: ${messageOf(cause)}`
  return new MillraceError('ApiUnavailable', message, { cause, retriable: true })
}
