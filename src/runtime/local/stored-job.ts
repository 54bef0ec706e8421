// What `millrace savepoint` and `millrace state` read of a job, which may be running. They claim nothing and write nothing of
// the job's.

import type { CheckpointStore } from '../../api/checkpoint-store.ts'
import { codeOf, MillraceError } from '../../common/errors.ts'
import type { JobSettings } from '../../spec/settings.ts'
import { decodeCheckpoint, type StoredCheckpoint } from '../checkpoint/record.ts'
import { Relocation } from '../checkpoint/relocation.ts'
import { openStore } from '../checkpoint/stores/open.ts'
import { kafkaClients, kafkasOf, prepareKerberos } from '../connections/kafka.ts'
import { LIMITS } from '../core/attempt.ts'
import { ConnectorContext } from '../core/sink.ts'
import { carriedIn } from '../driver/commits.ts'
import { writeSavepoint } from '../driver/state/savepoint.ts'
import { compileModule } from '../graph/compile.ts'
import { loadJob } from '../graph/load.ts'
import { type StateLocation, stateLocation } from '../state/log/location.ts'

/** A running job may cut its log while it is being read. The reading then starts again, from a later checkpoint. */
const MAX_TRIES = 20

export interface JobStorage {
  settings: JobSettings
  /** The job's ConfigMap, or its local twin. */
  store: CheckpointStore
  stateFolder: string
}

export async function withStoredJob<Value>(
  { settings, store: own, stateFolder: folder }: JobStorage,
  work: (checkpoint: StoredCheckpoint, location: StateLocation) => Promise<Value>,
): Promise<Value> {
  prepareKerberos(kafkasOf(settings))
  const clients = new ConnectorContext(settings, () => {}).shared(kafkaClients)
  // The module may have the checkpoint store or the Kafka login. Code that does not load must not keep people from their state.
  const loading = compileModule(settings.code).then((compiled) => loadJob(compiled, settings))
  const job = await (settings.checkpoint.store === 'Module' ? loading : loading.catch(() => undefined))
  clients.oauthToken = job?.oauthToken
  const relocation = new Relocation(settings.checkpoint, (place) =>
    openStore(place, { own, settings, clients, fromModule: job?.checkpointStore }),
  )
  const read = async () => {
    const text = (await relocation.find())?.text
    if (text !== undefined) return decodeCheckpoint(text, relocation.store.location)
    throw new MillraceError(
      'CheckpointMissing',
      `${settings.name} has no checkpoint in ${relocation.store.location}. Run it first, or check --state-dir.`,
    )
  }
  try {
    for (let [checkpoint, tries] = [await read(), 1]; ; tries++) {
      try {
        return await work(checkpoint, stateLocation({ settings, jobId: checkpoint.job.id, folder, clients }))
      } catch (error) {
        const { writeId } = checkpoint
        if (codeOf(error) !== 'StateLost' || tries === MAX_TRIES || (checkpoint = await read()).writeId === writeId)
          throw error
      }
    }
  } finally {
    await relocation.close()
    clients.close()
  }
}

export interface TakenSavepoint {
  url: string
  batchId: number
  bytes: number
  /** The outputs that have yet to publish rows from before it. */
  unfinished?: string[]
}

export function takeSavepoint(storage: JobStorage, url: string, signal: AbortSignal): Promise<TakenSavepoint> {
  let isOwn = false
  return withStoredJob(storage, async (checkpoint, location) => {
    if (isOwn) await location.deletePlace(url, 'state', signal)
    else if ((await location.openPlace(url).list('', signal)).length > 0)
      throw new MillraceError('SavepointExists', `${url} is not empty. Give each savepoint a place of its own.`)
    isOwn = true
    const { groupIds } = storage.settings
    const bytes = await writeSavepoint({ url, checkpoint, location, groupIds, limits: LIMITS, signal })
    const unfinished = carriedIn(checkpoint.committed).map(({ output }) => output)
    return { url, batchId: checkpoint.committed.batch.id, bytes, unfinished }
  })
}
