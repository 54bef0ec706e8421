import { MillraceError } from '../../../common/errors.ts'

export function stateLost(reason: string): MillraceError {
  return new MillraceError(
    'StateLost',
    `The state log no longer has what the checkpoint names: ${reason}. Restore it, or delete the checkpoint to start over.`,
  )
}
