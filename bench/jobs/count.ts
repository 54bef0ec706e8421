import { defineJob } from 'millrace'

export default defineJob(({ source, args }) => {
  const records = source('in')
  if (args.hold) records.foreachPartition(() => {})
  records.foreachBatch(async (batch) => {
    console.log(JSON.stringify({ count: await batch.count(), time: batch.time, ms: Date.now() - batch.time }))
  })
})
