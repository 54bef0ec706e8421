import { z } from 'zod'
import { messageOf } from '../common/errors.ts'
import { kafkaSchema } from './client/schema.ts'
import { atMostOneOf, identifier, topicName } from './fields.ts'
import { locationSchema } from './location.ts'
import { offsets, partitionList, partitionNumber, topicPartition } from './offsets.ts'
import { receiverSchema } from './receiver.ts'
import { compileTopicPattern } from './topic-pattern.ts'

const perSecond = z.number().min(0).max(1e12)
const rateRule = z
  .strictObject({
    topic: topicName.optional().describe('The topic that this is for. Default: all.'),
    partition: partitionNumber.optional().describe('The partition that this is for. Default: all of the topic.'),
    rate: perSecond.describe('Records a second; 0 for no bound.'),
  })
  .refine(
    ({ topic, partition }) => partition === undefined || topic !== undefined,
    'has a partition, so it needs a topic',
  )
const rate = z.union(
  [perSecond, partitionList(rateRule)],
  'must be a number, without quotes, or a list of {topic, partition, rate}',
)

const pattern = z
  .string()
  .trim()
  .min(1)
  .max(1000, { abort: true })
  .superRefine((text, context) => {
    try {
      compileTopicPattern(text)
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) })
    }
  })

const source = z.strictObject({
  name: identifier.describe('The name that the job module passes to source().'),
  subscribe: z.array(topicName).min(1).max(1000).optional().describe('Topics to read, with all their partitions.'),
  subscribePattern: pattern.optional().describe("A regular expression (RE2) that matches a topic's whole name."),
  assign: partitionList(z.strictObject(topicPartition)).optional().describe('Exactly these partitions.'),
  startingOffsets: offsets
    .optional()
    .describe(
      "Where to start without a checkpoint: earliest, latest, an RFC 3339 time, or offsets. Default: the group's offsets, then auto.offset.reset.",
    ),
  endingOffsets: offsets
    .optional()
    .describe('Where to end, not included, in the same forms. The job is Completed when all its sources have ended.'),
  onDataLoss: z
    .enum(['Fail', 'Skip'])
    .optional()
    .describe('What to do when Kafka no longer has the next offset. Default: Fail.'),
  maxRatePerPartition: rate.optional().describe('Most records a second from each partition. Default: no bound.'),
  minRatePerPartition: rate
    .optional()
    .describe('Records a second that backpressure leaves each partition. Default: one record a batch.'),
  splitPartitions: z
    .boolean()
    .optional()
    .describe('Spread a hot partition over several cores, giving up its order. Default: false.'),
  locationStrategy: locationSchema
    .optional()
    .describe('How partitions are placed on executors. Default: PreferConsistent.'),
  receiver: receiverSchema
    .optional()
    .describe("Read ahead into blocks, as Spark's receivers do. May be {}. Default: read directly."),
  kafka: kafkaSchema.optional().describe('Overrides spec.kafka for this source, property by property.'),
})

export const sourceSchema = atMostOneOf(source, ['subscribe', 'subscribePattern', 'assign'])

export type SourceSpec = z.output<typeof sourceSchema>
export type RateRule = z.output<typeof rateRule>
