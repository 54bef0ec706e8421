// What the driver's and the executors' sides of a receiver say to each other, and the limits that both keep.

import type { Address } from '../../../../common/address.ts'
import type { Range } from '../../../../kafka/fetch/range-reader.ts'
import type { ReceiverSettings } from '../../../../spec/receiver.ts'
import type { JobSettings } from '../../../../spec/settings.ts'
import type { LogLocation, Span } from '../../../state/log/log.ts'

/** The block that a range is part of. The rest is filled in for each attempt. */
export interface BlockRef {
  id: string
  receiver: number
  /** Where the write-ahead log has it. */
  span?: Span
  log?: LogLocation
  /** The executors that have it. */
  holders?: Address[]
  /** The core that works through its receiver's blocks. */
  core?: string
}

/** Read these, as far as a block has room, and keep the block. */
export interface Receive {
  kind: 'receive'
  source: string
  id: string
  receiver: number
  ranges: Range[]
  log?: { location: LogLocation; after: number }
}

export interface Received {
  ranges: Range[]
  bytes: number
  span?: Span
}

export type ReceiverRequest =
  Receive | { kind: 'copy'; source: string; id: string; from: Address } | { kind: 'drop'; ids: string[] }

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
export function storeLimits({ backpressure, cores }: Job) {
  const memory = backpressure.maxBytesPerCore * cores
  return { memory, disk: memory * DISK_FACTOR * 2 }
}
