import { MillraceError } from '../../common/errors.ts'
import type { FailureCode } from '../../common/failure-codes.ts'

/** Retriable, since a rotated Secret or a change on the broker mends it while the job waits. */
export function securityError(code: FailureCode, message: string): MillraceError {
  return new MillraceError(code, message, { retriable: true })
}

export function unusable(setting: string, detail: string): MillraceError {
  return securityError('CredentialsUnusable', `${setting}: ${detail}`)
}
