import { MillraceError } from '../../../common/errors.ts'
import type { JobPosition } from '../../checkpoint/record.ts'
import type { Delivery } from './delivery.ts'

export interface AdoptionOptions {
  delivery: Pick<Delivery, 'partlyWritten'>
  codeHash: string
  acceptRepeatOfBatch: number | undefined
  /** A batch time that has not been used. */
  nextTime(): number
}

/**
 * Makes an earlier driver's plan this one's. New code may route items differently, so it must not skip the parts that
 * old code has marked: it would lose some items and repeat others.
 */
export async function adoptPlan(position: JobPosition, options: AdoptionOptions): Promise<JobPosition> {
  const { delivery, codeHash } = options
  const plan = position.plan!
  const written = plan.codeHash === codeHash ? [] : await delivery.partlyWritten(position)
  if (written.length === 0) return { ...position, plan: { ...plan, codeHash } }
  if (options.acceptRepeatOfBatch === plan.id)
    return { ...position, plan: { ...plan, id: plan.id + 1, time: options.nextTime(), codeHash } }
  const message = `The code or its args have changed, and the old version had written part of batch ${plan.id} to ${written.join(', ')}. Run the old version until it has committed that batch, or set spec.checkpoint.acceptRepeatOfBatch to ${plan.id} to write all of it again.`
  throw new MillraceError('BatchPartlyWritten', message)
}
