// The stateful jobs of `npm run bench:compare`. A record's key is a user's number, and its value is the event's time.
import { defineJob, type KafkaRecord, type Pair, type State, type Stream, type Windowed } from 'millrace'
import { BATCH_WINDOW, digestOf, SESSION_GAP_MS, SLIDING, type StatefulWorkload } from './events.ts'

const userOf = (record: KafkaRecord) => Number(record.key)
const time = (record: KafkaRecord) => Number(record.value)
const digestOfWindow = ([key, { start, value }]: Pair<number, Windowed<number>>) => digestOf(key, start, value)
const add = (a: number, b: number) => a + b
const windowOf = ({ lengthMs, slideMs }: typeof SLIDING) => ({ length: `${lengthMs}ms`, slide: `${slideMs}ms` })

/** Each gives a number for each of its results. */
const JOBS: Record<StatefulWorkload, (events: Stream<KafkaRecord>) => Stream<number>> = {
  mapWithState: (events) =>
    events
      .mapToPair((record) => [userOf(record), time(record)])
      .mapWithState((user, lastSeen, state: State<{ visits: number; lastSeen: number }>) => {
        const visits = (state.getOption()?.visits ?? 0) + 1
        state.update({ visits, lastSeen })
        return digestOf(user, visits)
      }),
  sliding: (events) =>
    events
      .windowByEventTime({ key: (record) => userOf(record) % SLIDING.keys, time, ...windowOf(SLIDING) })
      .count()
      .map(digestOfWindow),
  sessions: (events) =>
    events
      .windowByEventTime({ key: userOf, time, gap: `${SESSION_GAP_MS}ms` })
      .count()
      .map(digestOfWindow),
  // The clock decides which windows a record falls in, but not how many, so only this sum can be checked.
  reduceByKeyAndWindow: (events) =>
    events
      .mapToPair((record) => [userOf(record) % BATCH_WINDOW.keys, 1])
      .reduceByKeyAndWindow(add, windowOf(BATCH_WINDOW))
      .map(([key, count]) => digestOf(key) * count),
}

let digest = 0
let done = 0
let lastInputAt = 0
let isComplete: () => boolean

export default defineJob<{ workload: StatefulWorkload; records: number }>(
  ({ source, args: { workload, records } }) => {
    const drainMs = workload === 'reduceByKeyAndWindow' ? BATCH_WINDOW.lengthMs - BATCH_WINDOW.slideMs : 0
    let digestedAt = 0
    isComplete = () => done === records && digestedAt >= lastInputAt + drainMs
    JOBS[workload](source('in'))
      .mapPartitions((digests) => [digests.reduce(add, 0)])
      .foreachBatch(async (batch) => {
        digest = (await batch.collect()).reduce(add, digest)
        digestedAt = batch.time
      })
  },
  {
    listener: {
      onBatchCompleted(batch) {
        done += batch.records
        if (batch.records > 0) lastInputAt = batch.time
        console.log(JSON.stringify({ done, totals: isComplete() ? { digest } : undefined }))
      },
    },
  },
)
