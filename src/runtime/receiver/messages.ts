import type { Address } from '../../common/address.ts'
import type { Range } from '../../kafka/fetch/range-reader.ts'
import type { LogLocation, Span } from '../state/log/log.ts'

/** The offsets of one partition that a block holds. */
export type BlockRange = Omit<Range, 'leaderEpoch'>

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
  slot?: string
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
  ranges: BlockRange[]
  bytes: number
  span?: Span
}

export type ReceiverRequest =
  Receive | { kind: 'copy'; source: string; id: string; from: Address } | { kind: 'drop'; ids: string[] }
