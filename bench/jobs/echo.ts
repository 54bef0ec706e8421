import { defineJob } from 'millrace'

export default defineJob(({ source }) => {
  source('in')
    .map((record) => record.value)
    .distinct()
    .foreachBatch(async (batch) => {
      for (const value of await batch.collect()) console.log(value)
    })
})
