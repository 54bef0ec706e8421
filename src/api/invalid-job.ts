import { MillraceError } from '../common/errors.ts'

export function invalidJob(message: string): MillraceError {
  return new MillraceError('InvalidJob', message)
}
