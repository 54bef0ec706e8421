import { z } from 'zod'
import { topicName } from './fields.ts'

const MAX_LISTED_PARTITIONS = 10_000

export const partitionNumber = z
  .int()
  .min(0)
  .max(2 ** 31 - 1)
export const topicPartition = {
  topic: topicName.describe('Name of the topic.'),
  partition: partitionNumber.describe('Number of the partition.'),
}

/** A list in which no two entries are about the same partitions. */
export function partitionList<Entry extends z.ZodType<{ topic?: string; partition?: number }>>(entry: Entry) {
  return z
    .array(entry)
    .min(1)
    .max(MAX_LISTED_PARTITIONS)
    .superRefine((entries, context) => {
      const seen = new Set<string>()
      entries.forEach(({ topic, partition }, index) => {
        const key = JSON.stringify([topic, partition])
        if (seen.has(key))
          context.addIssue({ code: 'custom', path: [index], message: 'repeats an earlier entry. Remove one.' })
        seen.add(key)
      })
    })
}

const OFFSET_FORMS =
  'must be earliest, latest, a time with a zone such as 2026-01-31T12:00:00Z, or a list of {topic, partition, offset}'
const time = z.iso.datetime({ offset: true })

/** RFC 3339 allows a space for the T, and lower case. */
export function parseTime(text: string): number | undefined {
  const normal = text.toUpperCase().replace(' ', 'T')
  return time.safeParse(normal).success && Date.parse(normal) >= 0 ? Date.parse(normal) : undefined
}

export const offsets = z.union(
  [
    z
      .string()
      .trim()
      .refine((text) => text === 'earliest' || text === 'latest' || parseTime(text) !== undefined, OFFSET_FORMS),
    partitionList(z.strictObject({ ...topicPartition, offset: z.int().min(0).describe('An offset in it.') })),
  ],
  OFFSET_FORMS,
)
