import { formatAddress } from '../../common/address.ts'
import { messageOf, toFailure } from '../../common/errors.ts'
import type { Logger } from '../../common/log.ts'
import type { KafkaCluster } from '../../kafka/cluster.ts'
import type { Place } from '../../spec/client/resolve.ts'
import type { JobFile } from '../../spec/job-file.ts'
import { type JobSettings, resolveSettings } from '../../spec/settings.ts'
import { KafkaClients, kafkaClients, kafkasOf, prepareKerberos } from '../connections/kafka.ts'
import { sourcesOf } from '../connectors/kafka/sources.ts'
import { ConnectorContext, closeSinks } from '../core/sink.ts'
import { compileModule } from '../graph/compile.ts'
import { loadJob } from '../graph/load.ts'
import type { Program } from '../graph/program.ts'
import { sourcesStartingLate, warningsOfGraph } from '../graph/warnings.ts'
import { openSinks } from '../processes/sinks.ts'
import { checkConnection } from './connections.ts'
import { checkBrokers, checkGroup, checkLogin, checkSource } from './kafka.ts'
import { writeChecksOf } from './writes.ts'

export interface Finding {
  step: string
  result: 'ok' | 'warning' | 'failed' | 'skipped'
  reason?: string
  message: string
}

/** Runs a check, whose text is what it found. False if it failed, or was not `isPossible`. */
type RunCheck = (step: string, check: () => Promise<string>, isPossible?: boolean) => Promise<boolean>

/** Tries, from this machine, what a job needs in order to start. It writes no record, creates no topic and joins no group. */
export async function examine(
  file: JobFile,
  where: Place,
  log: Logger,
  tell: (finding: Finding) => void,
): Promise<void> {
  const runCheck: RunCheck = async (step, check, isPossible = true) => {
    const finding: Omit<Finding, 'step'> = isPossible
      ? await check().then(
          (message) => ({ result: 'ok', message }),
          (error: unknown) => ({ result: 'failed', reason: toFailure(error).code, message: messageOf(error) }),
        )
      : { result: 'skipped', message: 'Its cluster cannot be reached.' }
    tell({ step, ...finding })
    return finding.result === 'ok'
  }
  const settings = resolveSettings(file, where)
  tell({ step: 'Manifest', result: 'ok', message: `${file.name} is valid.` })
  for (const message of settings.warnings) tell({ step: 'Manifest', result: 'warning', message })
  prepareKerberos(kafkasOf(settings))
  const context = new ConnectorContext(settings, () => {})
  const clients = context.shared(kafkaClients)
  try {
    const { sources, program } = await loadCode(context, log, runCheck)
    for (const message of program ? warningsOfGraph(program, sourcesStartingLate(settings.sources)) : [])
      tell({ step: 'Code', result: 'warning', message })
    const reached = await reachClusters(settings, clients, runCheck)
    for (const source of sources) {
      const { name, groupId } = source.settings
      await runCheck(`Source ${name}`, () => checkSource(source), reached.has(source.cluster))
      await runCheck(`Group ${groupId}`, () => checkGroup(source), reached.has(source.cluster))
    }
    for (const check of program ? writeChecksOf(settings, program) : []) {
      const cluster = clients.for(check.kafka)
      clients.warn = (message) => tell({ step: check.step, result: 'warning', message })
      await runCheck(check.step, () => check.run(cluster), reached.has(cluster))
    }
    for (const connection of settings.connections)
      if (!connection.kafka)
        await runCheck(`Connection ${connection.name}`, () => checkConnection(settings, connection, program))
  } finally {
    clients.close()
  }
}

async function loadCode(context: ConnectorContext, log: Logger, runCheck: RunCheck) {
  const [{ settings }, clients] = [context, context.shared(kafkaClients)]
  let loaded: { sources: ReturnType<typeof sourcesOf>; program?: Program } = { sources: [] }
  await runCheck('Code', async () => {
    const job = await loadJob(await compileModule(settings.code), settings)
    clients.oauthToken = job.oauthToken
    await closeSinks(await openSinks(job.program, context))
    loaded = { sources: sourcesOf(job.program.sourceSteps, settings, clients, log), program: job.program }
    return `It loads. Its outputs: ${[...job.program.outputs.values()].join(', ')}.`
  })
  return loaded
}

async function reachClusters(
  settings: JobSettings,
  clients: KafkaClients,
  runCheck: RunCheck,
): Promise<Set<KafkaCluster>> {
  const reached = new Set<KafkaCluster>()
  for (const cluster of new Set(kafkasOf(settings).map((properties) => clients.for(properties)))) {
    const [first] = cluster.options.bootstrap
    const name = first ? formatAddress(first) : 'zookeeper.connect'
    if (!(await runCheck(`Kafka ${name}`, () => checkLogin(cluster)))) continue
    await runCheck(`Brokers of ${name}`, () => checkBrokers(cluster))
    reached.add(cluster)
  }
  return reached
}
