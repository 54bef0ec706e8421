import type { Address } from '../../common/address.ts'
import { MillraceError } from '../../common/errors.ts'
import type { Range } from '../../kafka/fetch/range-reader.ts'
import type { LogLocation, Span } from '../state/log/log.ts'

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
  ranges: Range[]
  bytes: number
  span?: Span
}

export type ReceiverRequest =
  Receive | { kind: 'copy'; source: string; id: string; from: Address } | { kind: 'drop'; ids: string[] }

const lostLead = (source: string) => `A block of source ${source} is lost.`

/** A lost block was looked for in Kafka, and is not there either. */
export function blockLost(source: string, cause: MillraceError): MillraceError {
  return new MillraceError('BlockLost', `${lostLead(source)} ${cause.message}`, { retriable: true })
}

export const isBlockLost = (source: string, { message }: MillraceError) => message.startsWith(lostLead(source))
