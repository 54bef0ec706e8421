import { defineJob, upsert } from 'millrace'

// Running word counts. It needs: create table word_counts (word text primary key, count bigint)
export default defineJob(({ source }) => {
  source('lines')
    .flatMap((record) => record.value?.toLowerCase().match(/\p{L}+/gu) ?? [])
    .countByValue()
    .map(([word, count]) => ({ word, count }))
    .toPostgres('db', upsert({ table: 'word_counts', key: ['word'], add: ['count'] }))
})
