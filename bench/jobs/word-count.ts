import { defineJob } from 'millrace'

export default defineJob(({ source }) => {
  source('lines')
    .flatMap((record) => record.value?.split(' ') ?? [])
    .mapToPair((word) => [word, 1])
    .reduceByKey((a, b) => a + b)
    .foreachBatch(async (batch) => {
      console.log((await batch.collect()).reduce((total, [, count]) => total + count, 0))
    })
})
