import { MillraceError } from '../common/errors.ts'

const REASONS = ['InvalidSpec', 'CodeNotFound', 'ConfigMapNotFound', 'NameConflict'] as const

type StallReason = (typeof REASONS)[number]

/** Something that only a person can put right. It ends the pass, and becomes the job's Stalled condition. */
export function stall(reason: StallReason, message: string): MillraceError {
  return new MillraceError(reason, message)
}

export function isStall(error: unknown): error is MillraceError {
  return error instanceof MillraceError && REASONS.some((reason) => reason === error.code)
}
