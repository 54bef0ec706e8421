import { z } from 'zod'
import { duration, milliseconds } from './fields.ts'

const STORAGE_LEVELS = [
  'MEMORY_ONLY',
  'MEMORY_ONLY_2',
  'MEMORY_ONLY_SER',
  'MEMORY_ONLY_SER_2',
  'MEMORY_AND_DISK',
  'MEMORY_AND_DISK_2',
  'MEMORY_AND_DISK_SER',
  'MEMORY_AND_DISK_SER_2',
  'DISK_ONLY',
  'DISK_ONLY_2',
  'DISK_ONLY_3',
  'OFF_HEAP',
] as const

export const blockInterval = duration('10ms', '1m')

export const receiverSchema = z.strictObject({
  count: z.int().min(1).max(64).optional().describe('Number of receivers, which share the partitions. Default: 1.'),
  blockInterval: blockInterval.optional().describe('How often each receiver cuts a block. Default: 200ms.'),
  maxRate: z
    .number()
    .min(0)
    .max(1e12)
    .optional()
    .describe('Most records a second for each receiver. Default: no bound.'),
  storageLevel: z
    .enum(STORAGE_LEVELS)
    .optional()
    .describe("Where blocks wait, by Spark's names. Default: MEMORY_AND_DISK_SER_2."),
  writeAheadLog: z
    .boolean()
    .optional()
    .describe('Log each block in spec.state.store before the group gets its offsets. Default: false.'),
})

export interface ReceiverSettings {
  count: number
  blockIntervalMs: number
  /** 0 for no bound. */
  maxRate: number
  usesMemory: boolean
  usesDisk: boolean
  copies: number
  hasLog: boolean
}

/** Blocks are always Kafka's own bytes, outside the heap, so `_SER` changes nothing. The log stands in for copies. */
export function resolveReceiver(receiver: z.output<typeof receiverSchema>): ReceiverSettings {
  const { count = 1, maxRate = 0, storageLevel = 'MEMORY_AND_DISK_SER_2', writeAheadLog = false } = receiver
  return {
    count,
    blockIntervalMs: milliseconds(receiver.blockInterval ?? '200ms'),
    maxRate,
    usesMemory: !storageLevel.startsWith('DISK_ONLY'),
    usesDisk: !storageLevel.startsWith('MEMORY_ONLY'),
    copies: writeAheadLog ? 1 : Number(/\d$/.exec(storageLevel)?.[0] ?? 1),
    hasLog: writeAheadLog,
  }
}
