import type { ReceiverSettings } from '../../spec/receiver.ts'
import type { JobSettings } from '../../spec/settings.ts'

type Job = Pick<JobSettings, 'backpressure' | 'cores'>

/** A receiver with this many waiting pauses. */
export const MAX_WAITING_BLOCKS = 1000
/** What a plan may spend on naming its blocks. The others wait for the next. */
export const MAX_PLAN_BYTES = 200_000
const DISK_FACTOR = 8

/** A block ends with the record batch that passes this. */
export const maxBlockBytes = ({ backpressure }: Job) => Math.min(backpressure.maxBytesPerCore / 4, 16 * 2 ** 20)

/** A receiver with this much waiting pauses. */
export const maxWaitingBytes = ({ backpressure }: Job, { usesDisk }: ReceiverSettings) =>
  backpressure.maxBytesPerCore * (usesDisk ? DISK_FACTOR : 1)

/** An executor's disk has room for copies too. */
export function shelfLimits({ backpressure, cores }: Job) {
  const memory = backpressure.maxBytesPerCore * cores
  return { memory, disk: memory * DISK_FACTOR * 2 }
}
