import type { Logger } from '../../../common/log.ts'
import type { JobSettings } from '../../../spec/settings.ts'
import type { KafkaClients } from '../../connections/kafka.ts'
import { isOwnTopic } from '../../connections/own-topics.ts'
import type { Step } from '../../core/graph.ts'
import type { Position, SourcePosition } from '../../core/plan.ts'
import type { Source, SourceSpec } from '../../core/source.ts'
import type { OffsetMirror } from './group/mirror.ts'
import { type ReceiverOptions, ReceiverSource } from './receiver/source.ts'
import { ReceiverTracker } from './receiver/tracker.ts'
import { RecordDecoder } from './record-decoder.ts'
import type { KafkaSource } from './source/discovery.ts'
import { withEnds } from './source/ending.ts'
import { type Subscription, subscriptionOf } from './source/subscription.ts'
import { SourceTracker } from './source/tracker.ts'

/** Joins what the manifest and the module say about each source, and throws where they do not fit. */
export function sourcesOf(
  uses: readonly Step<SourceSpec>[],
  job: JobSettings,
  clients: KafkaClients,
  log: Logger,
): KafkaSource[] {
  const { sources, connections } = job
  return sources.flatMap((settings) => {
    const steps = uses.filter(({ source }) => source === settings.name)
    if (steps.length === 0) {
      log.warn(`Source ${settings.name} leads to no output, so it is not read`)
      return []
    }
    // Only executors decode, but a format that lacks its registry should fail the job here.
    for (const step of steps) new RecordDecoder(step, { kafka: settings.kafka, connections })
    const subscription = subscriptionOf(settings, steps)
    // The default prefix hides a job's own topics from patterns and strategies, and so must any other.
    const choose: Subscription['choose'] = (topics) =>
      subscription.choose(subscription.named ? topics : topics.filter(({ name }) => !isOwnTopic(job, name)))
    return { settings, cluster: clients.for(settings.kafka), subscription: { ...subscription, choose } }
  })
}

export function openSources(
  sources: readonly KafkaSource[],
  { mirror, ...options }: Pick<ReceiverOptions, 'host' | 'location' | 'log' | 'stop'> & { mirror: OffsetMirror },
): Source[] {
  const tracker = new ReceiverTracker(options.host, options.location.settings.sources)
  return sources.map((source) => {
    const { settings, cluster } = source
    const direct = new SourceTracker(source, options.log)
    const bounded = async (position: SourcePosition) => {
      if (settings.end) await cluster.refresh([...new Set(position.partitions.map(({ topic }) => topic))])
      return withEnds(cluster, settings.end, position)
    }
    const onLogged = (positions: readonly Position[]) => mirror.followLog(settings.name, positions)
    return settings.receiver ? new ReceiverSource({ ...options, direct, bounded, tracker, onLogged }) : direct
  })
}
