import { z } from 'zod'

const count = z.int().min(0)

const operatorSchema = z.object({
  name: z.string(),
  /** With the length and slide of fixed windows on event time, which their entries depend on. */
  kind: z.string(),
  /** Names its entries in the log. Never used again, so a dropped name that comes back starts empty. */
  table: count,
  /** It has not run yet. */
  isNew: z.boolean().optional(),
  keys: count,
  /** When it next has work without input: a batch time, or for windows on event time a watermark. */
  wakeAt: z.number().optional(),
  watermark: z.number().optional(),
  /** Windows that end by then are gone. It never goes back, also when the lateness is raised. */
  closedUntil: z.number().optional(),
  /** By `source/topic/partition`: the batch time of its last item, and the latest event time that it has shown. */
  partitions: z.record(z.string(), z.tuple([z.number(), z.number().nullable()])).optional(),
})

/** From a shard's last snapshot to its last committed entry. */
const shardSchema = z.object({ from: count, until: count, snapshotBytes: count, deltaBytes: count })

/** The checkpoint's pointers into the state log. */
export const stateSchema = z.object({
  log: z.discriminatedUnion('store', [
    z.object({ store: z.literal('Kafka'), topic: z.string(), topicId: z.string() }),
    z.object({ store: z.literal('Folder') }),
  ]),
  shards: z.array(shardSchema).min(1),
  /** By key group, the stamp of its last committed entry. */
  heads: z.record(z.string(), z.string()),
  nextTable: count,
  operators: z.array(operatorSchema),
})

export type StatePosition = z.output<typeof stateSchema>
export type OperatorPosition = z.output<typeof operatorSchema>
export type Shard = z.output<typeof shardSchema>
