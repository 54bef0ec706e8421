import type { CheckpointStore, Stored, WriteResult } from '../../../api/checkpoint-store.ts'
import { MillraceError } from '../../../common/errors.ts'
import type { KubeClient } from '../../../kubernetes/client.ts'
import { isApiError } from '../../../kubernetes/errors.ts'
import { checkpointOf } from '../../../kubernetes/job-objects.ts'
import { CONFIG_MAPS, keyOf, type LiveConfigMap, type ObjectName } from '../../../kubernetes/resources.ts'

const KEY = 'checkpoint.json'

/** A job's checkpoint in the ConfigMap that the operator made for it. Its resourceVersion is the token. */
export class ConfigMapStore implements CheckpointStore {
  readonly location: string
  readonly maxBytes = 2 ** 20
  readonly #client: KubeClient
  readonly #name: ObjectName

  constructor(client: KubeClient, job: ObjectName) {
    this.#client = client
    this.#name = checkpointOf(job)
    this.location = `ConfigMap ${keyOf(this.#name)}`
  }

  async read(): Promise<Stored> {
    const live = await this.#client.get<LiveConfigMap>(CONFIG_MAPS, this.#name)
    if (live === undefined) throw this.#missing()
    return { text: live.data?.[KEY], token: live.metadata.resourceVersion }
  }

  async write(text: string, token: string): Promise<WriteResult> {
    const patch = { metadata: { ...this.#name, resourceVersion: token }, data: { [KEY]: text } }
    try {
      const { metadata } = await this.#client.merge(CONFIG_MAPS, patch)
      return { kind: 'written', token: metadata.resourceVersion }
    } catch (error) {
      if (isApiError(error, 'ApiConflict')) return { kind: 'conflict' }
      throw isApiError(error, 'ApiNotFound') ? this.#missing() : error
    }
  }

  #missing(): MillraceError {
    const message = `${this.location} does not exist. The operator creates it; if this lasts, check that it is running.`
    return new MillraceError('CheckpointMissing', message, { retriable: true })
  }
}
