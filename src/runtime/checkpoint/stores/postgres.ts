import { randomUUID } from 'node:crypto'
import type { Client } from 'pg'
import type { CheckpointStore, JobName, Stored, WriteResult } from '../../../api/checkpoint-store.ts'
import { MillraceError, messageOf } from '../../../common/errors.ts'
import type { Connection } from '../../connections/find.ts'
import { OwnTable } from '../../connections/own-table.ts'
import { postgresSession } from '../../connections/postgres.ts'
import type { Session } from '../../connections/session.ts'

const TABLE = 'millrace_checkpoints'
const COLUMNS =
  'namespace text not null, name text not null, token text not null, checkpoint text not null, primary key (namespace, name)'

/** One row for each job. */
export class PostgresStore implements CheckpointStore {
  readonly location: string
  readonly #session: Session<Client>
  readonly #key: string[]
  readonly #table: OwnTable

  constructor(connection: Connection<'postgres'>, { namespace, name }: JobName) {
    this.location = `the table ${TABLE} of Postgres connection "${connection.name}"`
    this.#session = postgresSession(connection)
    this.#key = [namespace, name]
    this.#table = new OwnTable(this.#session, connection.name, {
      name: TABLE,
      columns: COLUMNS,
      holds: 'keeps its checkpoint',
    })
  }

  async read(): Promise<Stored> {
    const [row] = await this.#query(`select checkpoint as text, token from ${TABLE} where namespace = $1 and name = $2`)
    return row ?? { text: undefined, token: '' }
  }

  async write(text: string, token: string): Promise<WriteResult> {
    const next = randomUUID()
    const rows = await (token === ''
      ? this.#query(
          `insert into ${TABLE} (namespace, name, checkpoint, token) values ($1, $2, $3, $4) on conflict do nothing returning token`,
          text,
          next,
        )
      : this.#query(
          `update ${TABLE} set checkpoint = $3, token = $4 where namespace = $1 and name = $2 and token = $5 returning token`,
          text,
          next,
          token,
        ))
    return rows.length === 0 ? { kind: 'conflict' } : { kind: 'written', token: next }
  }

  /** For `millrace doctor`. Throws if the checkpoint could not be written, and changes nothing. */
  async checkAccess(): Promise<void> {
    await this.#table.check()
  }

  close(): void {
    this.#session.close()
  }

  async #query(text: string, ...values: string[]): Promise<Stored[]> {
    try {
      await this.#table.ensure()
      return (await this.#session.use((client) => client.query<Stored>(text, [...this.#key, ...values]))).rows
    } catch (thrown) {
      const error = this.#table.explain(thrown)
      if (error instanceof MillraceError) throw error
      throw new MillraceError(
        'CheckpointStoreUnavailable',
        `Cannot keep the checkpoint in ${this.location}: ${messageOf(error)}.`,
        { retriable: true },
      )
    }
  }
}
