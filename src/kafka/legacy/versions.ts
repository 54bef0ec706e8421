import { MillraceError } from '../../common/errors.ts'

/** Kafka 0.8.2 cannot be asked what it speaks. By key: Produce, Fetch, ListOffsets, Metadata, and a group's offsets. */
export const OLDEST_APIS = [
  ...[0, 1, 2, 3, 10].map((key) => ({ key, min: 0, max: 0 })),
  ...[8, 9].map((key) => ({ key, min: 0, max: 1 })),
]

export function tooOld(feature: string, since: string, advice: string): MillraceError {
  return new MillraceError(
    'UnsupportedBroker',
    `The brokers are too old for ${feature}, which came with Kafka ${since}. ${advice}`,
  )
}
