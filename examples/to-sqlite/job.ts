import { DatabaseSync } from 'node:sqlite'
import { defineJob, type TransactionalStore } from 'millrace'

const BUSY = 5

// Any database with transactions is an exactly-once output, given these three methods.
function sqlite(file: string): TransactionalStore<DatabaseSync> {
  const db = new DatabaseSync(file, { timeout: 10_000 })
  db.exec(`create table if not exists markers (job, output, part, batch, primary key (job, output, part));
           create table if not exists word_counts (word primary key, count)`)
  const advance = db.prepare(
    'insert into markers values (?, ?, ?, ?) on conflict do update set batch = excluded.batch where batch < excluded.batch',
  )
  const marked = db.prepare('select 1 from markers where job = ? and output = ? and batch >= ?')
  return {
    async transaction(work) {
      db.exec('begin immediate')
      try {
        await work(db)
        db.exec('commit')
      } finally {
        if (db.isTransaction) db.exec('rollback')
      }
    },
    advance: (_, { jobId, output, part, batchId }) => advance.run(jobId, output, part, batchId).changes === 1,
    isMarked: ({ jobId, output, batchId }) => marked.get(jobId, output, batchId) !== undefined,
    // With savepoints, one transaction finds all of a partition's bad rows.
    async savepoint(_, work) {
      db.exec('savepoint piece')
      try {
        await work()
      } catch (error) {
        if (db.isTransaction) db.exec('rollback to piece')
        throw error
      } finally {
        if (db.isTransaction) db.exec('release piece')
      }
    },
    classify: (error) => ((error as { errcode?: number }).errcode === BUSY ? 'transient' : undefined),
    close: () => db.close(),
  }
}

export default defineJob(({ source }) => {
  source('lines')
    .flatMap((record) => record.value?.toLowerCase().match(/\p{L}+/gu) ?? [])
    .countByValue()
    .toTransactional(
      () => sqlite('counts.db'),
      (db, counts) => {
        const add = db.prepare(
          'insert into word_counts values (?, ?) on conflict do update set count = count + excluded.count',
        )
        for (const [word, count] of counts) add.run(word, count)
      },
    )
})
