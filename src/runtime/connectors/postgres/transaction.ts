import { setImmediate } from 'node:timers/promises'
import type { Client, QueryResult } from 'pg'
import type { PostgresTx } from '../../../api/transactional.ts'
import { isRetriable, MillraceError } from '../../../common/errors.ts'
import { sqlState } from '../../connections/postgres.ts'
import type { Session } from '../../connections/session.ts'
import { encodeParameters, needsTypes, parameterTypes } from './parameters.ts'

/** The timeout frees the transaction's locks if its process freezes and no later attempt comes to end it. */
const BEGIN = "begin; set local idle_in_transaction_session_timeout = '2min'"
const FAIL = "select 'Millrace refused a parameter'::integer"
const ALREADY_FAILED = '25P02'
/** This bounds the cache of parameter types, since a function may build a new statement for each item. */
const MAX_DESCRIBED = 100

/** Commits if `work` resolves. Otherwise rolls back, and throws the cause. */
export async function inTransaction(
  session: Session<Client>,
  work: (tx: PostgresTx) => Promise<unknown>,
): Promise<void> {
  const client = await session.use(async (connected) => (await connected.query(BEGIN), connected))
  const transaction = new Transaction(session, client)
  const tx = { query: (text, values) => transaction.query(text, values) } as PostgresTx
  TRANSACTIONS.set(tx, transaction)
  try {
    await work(tx)
    await transaction.commit()
  } catch (error) {
    await transaction.rollBack()
    throw transaction.causeOf(error)
  }
}

/** If `work` throws, this undoes only what that wrote, and throws the cause. */
export async function inSavepoint(tx: PostgresTx, work: () => Promise<unknown>): Promise<void> {
  const transaction = TRANSACTIONS.get(tx)!
  await tx.query('savepoint millrace')
  try {
    await work()
    await transaction.settle()
    await tx.query('release millrace')
  } catch (error) {
    await transaction.settle()
    const cause = transaction.causeOf(error)
    await tx.query('rollback to millrace; release millrace')
    throw cause
  }
}

const TRANSACTIONS = new WeakMap<PostgresTx, Transaction>()

class Transaction {
  /** The error that last aborted the transaction. */
  #failure: unknown
  readonly #session: Session<Client>
  readonly #client: Client
  readonly #types = new Map<string, number[]>()
  #isOpen = true
  /** Queries run in the order they were started, and this settles after the last. */
  #last: Promise<unknown> = Promise.resolve()

  constructor(session: Session<Client>, client: Client) {
    this.#session = session
    this.#client = client
  }

  query(text: string, values?: readonly unknown[]): Promise<QueryResult> {
    if (!this.#isOpen)
      throw new MillraceError(
        'UserCodeError',
        'A query was started after its toPostgres function had ended. Await it there.',
      )
    const result = this.#last.then(async () => {
      const parameters = Array.isArray(values) ? await this.#encode(text, values) : values
      return this.#use((client) => client.query(text, parameters as unknown[]))
    })
    this.#last = result.catch((error: unknown) => {
      if (sqlState(error) !== ALREADY_FAILED) this.#failure = error
    })
    return result
  }

  /** A lost connection or an earlier error is the real cause, whatever the job's function has thrown because of it. */
  causeOf(error: unknown): unknown {
    return isRetriable(this.#failure) || sqlState(error) === ALREADY_FAILED ? this.#failure : error
  }

  /** What the function did not await may take several queries, as upsert() does, and half of it must not be kept. */
  async settle(): Promise<void> {
    for (let last; last !== this.#last; await setImmediate()) await (last = this.#last)
  }

  async commit(): Promise<void> {
    await this.settle()
    this.#isOpen = false
    // After an error that the function caught or did not await, a commit quietly rolls back.
    if ((await this.#use((client) => client.query('commit'))).command !== 'COMMIT') throw this.#failure
  }

  async rollBack(): Promise<void> {
    this.#isOpen = false
    await this.#last
    await this.#use((client) => client.query('rollback')).catch(() => {})
  }

  async #encode(text: string, values: readonly unknown[]): Promise<unknown[]> {
    if (typeof text === 'string' && !this.#types.has(text) && needsTypes(values)) {
      if (this.#types.size === MAX_DESCRIBED) this.#types.clear()
      this.#types.set(text, await this.#use((client) => parameterTypes(client, text)))
    }
    try {
      return encodeParameters(values, this.#types.get(text) ?? [])
    } catch (error) {
      // The transaction fails as if the server had refused the value, so a query that nothing awaits is not just left out.
      await this.#use((client) => client.query(FAIL)).catch(() => {})
      throw error
    }
  }

  /** A new connection would run the statement outside the transaction. */
  #use<Result>(call: (client: Client) => Promise<Result>): Promise<Result> {
    return this.#session.use(
      (current) =>
        current === this.#client ? call(current) : Promise.reject(new Error('it was lost in a transaction')),
      Infinity,
    )
  }
}
