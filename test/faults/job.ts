// Each output gets "key number count", where count says how many numbers that key has had. An upgrade raises VERSION.
import { defineJob } from 'millrace'

const VERSION = 1

const insertInto = (table) => (tx, lines) => tx.query(`insert into ${table} (line) select unnest($1::text[])`, [lines])
const asRecord = (line) => ({ key: line.split(' ')[0], value: line })

export default defineJob(({ source, args }) => {
  const [name, folder] = [String(args.name), String(args.folder)]
  const records = source('in')
  const copied = records.map(({ key, value }) => `${key} ${value}`)
  copied.toKafka(`${name}_copied`, asRecord)
  // Each version routes differently, so none may finish a batch that another has begun to write.
  copied.repartition(2 + (VERSION % 3)).toPostgres('db', insertInto(`${name}_spread`), { name: 'spread' })

  const counted = records
    .mapToPair(({ key, value }) => [key, value])
    .mapWithState((key, number, state) => {
      state.update((state.getOption() ?? 0) + 1)
      return `${key} ${number} ${state.get()}`
    })
  counted.toKafka(`${name}_counted`, asRecord)
  counted.toPostgres('db', insertInto(`${name}_counted`))
  counted.toRedis('cache', (tx, lines) => lines.forEach((line) => tx.command('RPUSH', name, line)))
  counted.saveAsTextFiles(`${folder}/batch`)

  // This runs last, so it tells how new a record has passed through all of the above.
  records
    .map(({ timestamp }) => timestamp)
    .reduce((a, b) => Math.max(a, b))
    .foreachBatch(async (batch) => (await batch.collect()).forEach((time) => console.log(`passed ${time}`)))
})
