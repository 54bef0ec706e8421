import { DatabaseSync } from 'node:sqlite'

/** A checkpoint store as a job module would write one. */
export function sqliteStore(file) {
  const db = new DatabaseSync(file, { timeout: 5000 })
  db.exec(
    'create table if not exists checkpoint (id primary key, text, version); insert or ignore into checkpoint values (1, null, 0)',
  )
  return {
    location: file,
    async read() {
      const { text, version } = db.prepare('select * from checkpoint').get()
      return { text: text ?? undefined, token: String(version) }
    },
    async write(text, token) {
      const { changes } = db
        .prepare('update checkpoint set text = ?, version = version + 1 where version = ?')
        .run(text, Number(token))
      return changes === 1 ? { kind: 'written', token: String(Number(token) + 1) } : { kind: 'conflict' }
    },
    close: () => db.close(),
  }
}
