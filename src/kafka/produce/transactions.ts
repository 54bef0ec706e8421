import { pause } from '../../common/time.ts'
import type { KafkaCluster } from '../cluster.ts'
import { ErrorCode, mayNotWrite } from '../errors.ts'
import { Coordinator } from '../groups/coordinator.ts'
import { flatten, numbersByTopic, partitionKey } from '../partitions.ts'
import { AddPartitionsToTxn, EndTxn, InitProducerId } from '../protocol/transaction-apis.ts'
import type { Api } from '../protocol/types.ts'
import { stampProducer } from '../records/encoder.ts'
import { type RetryOptions, retrying } from '../retry.ts'
import { type Outgoing, produce } from './produce.ts'
import { transactionError } from './transaction-errors.ts'

export interface ProducerId {
  transactionalId: string
  producerId: number
  epoch: number
}

/** The coordinator ends a transaction within milliseconds of answering, and takes no new one until then. */
const CONCURRENT_WAIT_MS = 5
const MAX_CONCURRENT_WAITS = 400

/** Takes a transactional id over: whoever had it is fenced, and their open transaction has ended when this returns. */
export async function initProducer(
  cluster: KafkaCluster,
  transactionalId: string,
  timeoutMs: number,
  retry: RetryOptions,
): Promise<ProducerId> {
  const coordinator = new Coordinator(cluster, transactionalId, 'transaction')
  try {
    const { producerId, epoch } = await ask(
      coordinator,
      InitProducerId,
      { transactionalId, timeoutMs },
      ({ errorCode }) => errorCode,
      retry,
    )
    return { transactionalId, producerId, epoch }
  } finally {
    coordinator.close()
  }
}

/** Writes transactions under an id that it was given, and can never get a new one. After any error it is spent. */
export class TransactionalProducer {
  readonly id: ProducerId
  readonly #coordinator: Coordinator
  readonly #sequences = new Map<string, number>()

  constructor(cluster: KafkaCluster, id: ProducerId) {
    this.id = id
    this.#coordinator = new Coordinator(cluster, id.transactionalId, 'transaction')
  }

  /** All of the batches or none. Returns each one's first offset. */
  async commit(batches: readonly Outgoing[], retry: RetryOptions): Promise<number[]> {
    const coordinator = this.#coordinator
    const topics = numbersByTopic([...new Map(batches.map((batch) => [partitionKey(batch), batch])).values()])
    await ask(
      coordinator,
      AddPartitionsToTxn,
      { ...this.id, topics },
      (response) => firstCause(flatten(response.topics)),
      retry,
    )
    for (const batch of batches) {
      const sequence = this.#sequences.get(partitionKey(batch)) ?? 0
      this.#sequences.set(partitionKey(batch), (sequence + stampProducer(batch.records, this.id, sequence)) % 2 ** 31)
    }
    const offsets = await produce(coordinator.cluster, batches, retry, this.id.transactionalId)
    await ask(coordinator, EndTxn, this.id, ({ errorCode }) => errorCode, retry)
    return offsets
  }

  close(): void {
    this.#coordinator.close()
  }
}

/** When one partition is refused, the others only say that they were not tried. */
function firstCause(answers: readonly { topic: string; errorCode: number }[]): number {
  const failed = answers.find(({ errorCode }) => errorCode !== 0 && errorCode !== ErrorCode.OPERATION_NOT_ATTEMPTED)
  if (failed?.errorCode === ErrorCode.TOPIC_AUTHORIZATION_FAILED) throw mayNotWrite(failed.topic)
  return failed?.errorCode ?? 0
}

function ask<Request, Response>(
  coordinator: Coordinator,
  api: Api<Request, Response>,
  request: Request,
  errorOf: (response: Response) => number,
  retry: RetryOptions,
): Promise<Response> {
  return retrying(coordinator.cluster, retry, async () => {
    for (let waits = 0; ; waits++) {
      const response = await coordinator.send(api, request)
      const errorCode = errorOf(response)
      if (errorCode === 0) return response
      coordinator.noteError(errorCode)
      if (errorCode !== ErrorCode.CONCURRENT_TRANSACTIONS || waits === MAX_CONCURRENT_WAITS)
        throw transactionError(errorCode, coordinator.key)
      await pause(CONCURRENT_WAIT_MS)
    }
  })
}
