import type { Logger } from '../../../common/log.ts'
import type { JobSettings } from '../../../spec/settings.ts'
import type { KafkaClients } from '../../connect.ts'
import { RecordDecoder } from '../../formats/record-decoder.ts'
import type { LoadedJob } from '../../job/load.ts'
import type { KafkaSource } from './discovery.ts'
import { subscriptionOf } from './subscription.ts'

/** Joins what the manifest and the module say about each source, and throws where they do not fit. */
export function sourcesOf(
  { program }: LoadedJob,
  { sources, connections }: JobSettings,
  clients: KafkaClients,
  log: Logger,
): KafkaSource[] {
  return sources.flatMap((settings) => {
    const steps = program.stages.flatMap(({ root }) =>
      root.kind === 'source' && root.source === settings.name ? root : [],
    )
    if (steps.length === 0) {
      log.warn(`Source ${settings.name} leads to no output, so it is not read`)
      return []
    }
    // Only executors decode, but a format that lacks its registry should fail the job here.
    for (const step of steps) new RecordDecoder(step, { kafka: settings.kafka, connections })
    return { settings, cluster: clients.for(settings.kafka), subscription: subscriptionOf(settings, steps) }
  })
}
