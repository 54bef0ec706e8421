import { type KafkaCluster, unreachableBroker } from '../cluster.ts'
import type { Connection } from '../connection.ts'
import { brokerError, ErrorCode } from '../errors.ts'
import { FindCoordinator } from '../protocol/group-apis.ts'
import type { Api } from '../protocol/types.ts'

const MOVED: number[] = [ErrorCode.NOT_COORDINATOR, ErrorCode.COORDINATOR_NOT_AVAILABLE]

/** A connection to a group's coordinator, apart from those that batches use. Callers send one request at a time. */
export class Coordinator {
  readonly groupId: string
  readonly #cluster: KafkaCluster
  #current: { broker: number; connection: Connection } | undefined
  #closed = false

  constructor(cluster: KafkaCluster, groupId: string) {
    this.#cluster = cluster
    this.groupId = groupId
  }

  async send<Request, Response>(
    api: Api<Request, Response>,
    request: Request,
    timeoutMs = this.#cluster.options.requestTimeoutMs,
  ): Promise<Response> {
    if (!this.#current?.connection.isUsable()) this.#current = await this.#find()
    const { broker, connection } = this.#current
    if (this.#closed) connection.close()
    return connection.send(api, request, timeoutMs).catch((error: unknown) => {
      throw unreachableBroker(error, broker)
    })
  }

  /** Throws for an error code in a response, and looks for the coordinator anew if it has moved. */
  check(errorCode: number, subject = `group ${this.groupId}`): void {
    if (errorCode === 0) return
    if (MOVED.includes(errorCode)) this.#current?.connection.close()
    throw brokerError(errorCode, subject)
  }

  close(): void {
    this.#closed = true
    this.#current?.connection.close()
  }

  async #find() {
    const { errorCode, nodeId, host, port } = await this.#cluster.sendToAny(FindCoordinator, { groupId: this.groupId })
    this.check(errorCode)
    const connection = await this.#cluster.connect({ host, port }).catch((error: unknown) => {
      throw unreachableBroker(error, nodeId)
    })
    return { broker: nodeId, connection }
  }
}
