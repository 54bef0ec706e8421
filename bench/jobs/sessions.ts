// A record's key is a user, and its value is the event's time.
import { defineJob } from 'millrace'

let closed = 0

export default defineJob<{ gapMs: number }>(
  ({ source, args }) => {
    source('in')
      .windowByEventTime({
        key: (record) => record.key,
        time: (record) => Number(record.value),
        gap: `${args.gapMs}ms`,
      })
      .count()
      .foreachBatch(async (batch) => {
        closed += await batch.count()
      })
  },
  {
    listener: {
      onBatchCompleted({ records, processingMs }) {
        if (records > 0) console.log(JSON.stringify({ records, closed, ms: processingMs }))
      },
    },
  },
)
