import { z } from 'zod'
import { duration, goesWith, identifier, topicName, withRules } from './fields.ts'

export const STORES = ['ConfigMap', 'Kafka', 'Postgres', 'Redis', 'ZooKeeper', 'Module'] as const

/** The kind of connection that each store uses. */
export const STORE_CONNECTIONS = {
  Kafka: 'kafka',
  Postgres: 'postgres',
  Redis: 'redis',
  ZooKeeper: 'zooKeeper',
} as const

const checkpoint = z.strictObject({
  store: z
    .enum(STORES)
    .optional()
    .describe('Default: ConfigMap, which is a file in a local run. A change carries the checkpoint over.'),
  connection: identifier
    .optional()
    .describe("The store's connection. Default: the first of its kind; for Kafka, the job's own cluster."),
  groupCommit: z
    .enum(['Automatic', 'Manual'])
    .optional()
    .describe("Whether the group's offsets follow the checkpoint, or only batch.commitAsync(). Default: Automatic."),
  mirrorToZooKeeper: identifier
    .optional()
    .describe("A ZooKeeper connection that also gets the group's offsets, in Kafka 0.8's layout."),
  deletionPolicy: z
    .enum(['Retain', 'Delete'])
    .optional()
    .describe('Whether the checkpoint outlives the job. Default: Retain, so that a job that is applied again resumes.'),
  acceptRepeatOfBatch: z
    .int()
    .min(1)
    .optional()
    .describe(
      'The batch id that a BatchPartlyWritten or CheckpointBehind failure names. Its records are written again.',
    ),
})

export const checkpointSchema = withRules(checkpoint, {
  holds: ({ deletionPolicy, store = 'ConfigMap' }) => deletionPolicy !== 'Delete' || store === 'ConfigMap',
  cel: "!has(self.deletionPolicy) || self.deletionPolicy != 'Delete' || !has(self.store) || self.store == 'ConfigMap'",
  field: 'deletionPolicy',
  message: 'can be Delete only with store: ConfigMap, since the operator reaches no other store',
})

export const recordErrorSchema = withRules(
  z.strictObject({
    action: z.enum(['Fail', 'Skip', 'DeadLetter']).optional().describe('Default: Fail.'),
    topic: topicName.optional().describe("For DeadLetter: an existing topic on the job's own cluster."),
    maxPercent: z
      .number()
      .min(0)
      .max(100)
      .optional()
      .describe(
        'For Skip and DeadLetter: the job stops, and drops nothing, if a larger share of its recent records is bad.',
      ),
    timeout: duration('100ms', '24h')
      .optional()
      .describe('How long a core may spend on one record or one call before it counts as hung. Default: 10m.'),
  }),
  goesWith('topic', 'action', 'DeadLetter'),
  {
    holds: ({ maxPercent, action = 'Fail' }) => maxPercent === undefined || action !== 'Fail',
    cel: "!has(self.maxPercent) || (has(self.action) && self.action != 'Fail')",
    field: 'maxPercent',
    message: 'needs the action Skip or DeadLetter',
  },
)
