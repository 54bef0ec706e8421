import { defineJob } from 'millrace'

// Every two seconds, the three most frequent words of the last minute.
export default defineJob(({ source }) => {
  source('lines')
    .flatMap((record) => record.value?.toLowerCase().match(/\p{L}+/gu) ?? [])
    .countByValueAndWindow({ length: '1m', slide: '2s', name: 'words' })
    .top(3, ([, count]) => count)
    .print()
})
