import type { Client } from 'pg'
import type { Marker, PostgresTx, TransactionalStore } from '../../../api/transactional.ts'
import { warningsOfWrites } from '../../../api/upsert/upsert.ts'
import { codeOf } from '../../../common/errors.ts'
import type { Connection } from '../../connections/find.ts'
import { OwnTable } from '../../connections/own-table.ts'
import { postgresSession, sqlState } from '../../connections/postgres.ts'
import type { Session } from '../../connections/session.ts'
import type { Warn } from '../../core/warnings.ts'
import { inSavepoint, inTransaction } from './transaction.ts'

const TABLE = 'millrace_markers_v1'
const COLUMNS =
  'job_id text not null, output text not null, part integer not null, batch_id bigint not null, primary key (job_id, output, part)'

/** The name is how a later attempt finds this transaction. */
const ADVANCE = `insert into ${TABLE} as marker (job_id, output, part, batch_id)
  select $1::text, $2, $3, $4 from set_config('application_name', 'millrace ' || $1, true)
  on conflict (job_id, output, part) do update set batch_id = excluded.batch_id where marker.batch_id < excluded.batch_id`

/**
 * What a part's function has added to a counter is a row of the same table, since a released job's user may not be
 * allowed to make another. Its `job_id` is the job, the output and the counter, and its `output` is the amount.
 */
const WRITE_COUNT = `with changed as (update ${TABLE} set output = $2, batch_id = $4 where job_id = $1 and part = $3 returning 1)
  insert into ${TABLE} select $1, $2, $3, $4 where not exists (select from changed)`
const READ_COUNTS = `select substr(job_id, length($1) + 1) as counter, output as amount from ${TABLE}
  where left(job_id, length($1)) = $1 and part = $2 and batch_id = $3`

/** By SQLSTATE: rollbacks such as a deadlock, a lack of resources, a lock or a statement that timed out, and I/O errors. */
const TRANSIENT = /^(40|53|55P03|57|58)/
/** Bad data (but not a sequence that has run out), a broken constraint, a value past a limit, or a trigger's exception. */
const ABOUT_ROWS = /^(21|22(?!00H)|23|44|54|P0)/

export class PostgresOutput implements TransactionalStore<PostgresTx> {
  readonly #session: Session<Client>
  readonly #markers: OwnTable | undefined
  readonly #warn: Warn

  constructor(connection: Connection<'postgres'>, needsMarkers: boolean, warn: Warn = () => {}) {
    this.#warn = warn
    this.#session = postgresSession(connection)
    const definition = { name: TABLE, columns: COLUMNS, holds: 'marks what it has written' }
    this.#markers = needsMarkers ? new OwnTable(this.#session, connection.name, definition) : undefined
  }

  async transaction(work: (tx: PostgresTx) => Promise<void>): Promise<void> {
    await this.#markers?.ensure()
    await inTransaction(this.#session, (tx) => {
      warningsOfWrites.set(tx, this.#warn)
      return work(tx)
    })
  }

  async advance(tx: PostgresTx, { jobId, output, part, batchId }: Marker): Promise<boolean> {
    return (await this.#onMarkers(tx.query(ADVANCE, [jobId, output, String(part), String(batchId)]))).rowCount === 1
  }

  async writeCounts(tx: PostgresTx, { jobId, output, part, batchId }: Marker, counts: Record<string, number>) {
    for (const [counter, amount] of Object.entries(counts))
      await this.#onMarkers(
        tx.query(WRITE_COUNT, [`${jobId}/${output}/${counter}`, ...[amount, part, batchId].map(String)]),
      )
  }

  async readCounts(tx: PostgresTx, { jobId, output, part, batchId }: Marker): Promise<Record<string, number>> {
    const query = tx.query<{ counter: string; amount: string }>(READ_COUNTS, [
      `${jobId}/${output}/`,
      String(part),
      String(batchId),
    ])
    return Object.fromEntries(
      (await this.#onMarkers(query)).rows.map(({ counter, amount }) => [counter, Number(amount)]),
    )
  }

  readonly savepoint = inSavepoint

  check(tx: PostgresTx): Promise<unknown> {
    // A server near wraparound refuses transaction ids with the code of a value past a limit. So a trial without rows takes one.
    return tx.query('set constraints all immediate; set constraints all deferred; select txid_current()')
  }

  async isMarked({ jobId, output, batchId }: Omit<Marker, 'part'>): Promise<boolean> {
    await this.#markers?.ensure()
    const text = `select from ${TABLE} where job_id = $1 and output = $2 and batch_id >= $3 limit 1`
    const marked = this.#session.use((client) => client.query(text, [jobId, output, batchId]))
    return (await this.#onMarkers(marked)).rowCount === 1
  }

  async endOpen(jobId: string): Promise<void> {
    const text =
      "select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'millrace ' || $1 and usename = current_user"
    await this.#session.use((client) => client.query(text, [jobId]))
  }

  classify(error: unknown): 'transient' | 'record' | 'fatal' | undefined {
    if (codeOf(error) === 'InvalidJob') return 'fatal'
    const state = sqlState(error)
    if (state === undefined) return undefined
    return TRANSIENT.test(state) ? 'transient' : ABOUT_ROWS.test(state) ? 'record' : 'fatal'
  }

  /** For `millrace doctor`. Throws if the markers could not be written, and changes nothing. */
  async checkAccess(): Promise<void> {
    await this.#markers?.check()
  }

  close(): void {
    this.#session.close()
  }

  #onMarkers<Result>(query: Promise<Result>): Promise<Result> {
    return query.catch((error: unknown) => Promise.reject(this.#markers!.explain(error)))
  }
}
