// `millrace savepoint` and `millrace state` for a job on a cluster.
//
// State is record content, so no port serves it. It is read in a pod of its own, made like the driver's and so with the job's
// credentials, which works for a stopped job too and cannot take a running driver's memory. That needs the rights to create
// a pod and to run a command in it, with which one could read the job's Secrets anyway.

import { randomBytes } from 'node:crypto'
import { PassThrough } from 'node:stream'
import { finished } from 'node:stream/promises'
import { MillraceError } from '../../common/errors.ts'
import { createLogger } from '../../common/log.ts'
import { pause, timestamp } from '../../common/time.ts'
import { duration } from '../../dashboard/format.ts'
import { loadKubeConfig } from '../../kubernetes/credentials.ts'
import { isApiError } from '../../kubernetes/errors.ts'
import { DEPLOYMENTS, type LiveJob, type LiveObject, type LivePod, PODS } from '../../kubernetes/resources.ts'
import { MANAGED_BY_LABEL, nameOf } from '../../operator/names.ts'
import { JOB_FILE, type PodTemplate } from '../../operator/render/pods.ts'
import { API_VERSION, GROUP, KIND } from '../../spec/schema.ts'
import { type ClusterFlags, Session } from '../cluster/session.ts'
import { invalidOption } from '../flags.ts'
import { stopOnSignals } from '../signals.ts'
import type { SavepointFlags, StateFlags } from './commands.ts'
import { printSavepoint } from './local.ts'

const POLL_MS = 300
const START_MS = 300_000
/** A pod that this command could not delete ends by itself. */
const POD_SECONDS = 6 * 3600
const PROGRAM = ['node', '/opt/millrace/bin/millrace.js']

export async function clusterStateCommand(
  name: string,
  operator: string | undefined,
  flags: StateFlags,
): Promise<void> {
  const session = await Session.open(flags)
  const options = { '--operator': operator, '--key': flags.key, '--output': flags.output }
  await inspect(session, await session.job(name), flags, options)
}

export async function clusterSavepointCommand(target: string, flags: SavepointFlags): Promise<void> {
  const session = await Session.open(flags)
  const job = await session.job(target)
  const { namespace, name } = job.metadata
  const url = job.spec?.savepoints?.url
  if (flags.to === undefined && url === undefined)
    throw invalidOption(`${name} has no spec.savepoints.url. Set that, or give --to an s3:// URL.`)
  if (flags.to !== undefined && !flags.to.startsWith('s3://'))
    throw invalidOption('--to must be an s3:// URL for a job on a cluster, since its pods do not reach this machine.')
  const token = `${timestamp(Date.now()).replace(/[-:]/g, '')}-${randomBytes(2).toString('hex')}`
  if (flags.to !== undefined || !['Running', 'Idle', 'Blocked'].includes(job.status?.phase ?? '')) {
    const to = flags.to ?? `${url!.trim().replace(/\/+$/, '')}/${namespace}/${name}/${token}`
    return inspect(session, job, flags, { '--to': to, '--output': flags.output })
  }
  await session.change(job, { savepoints: { token } })
  await awaitSavepoint(session, name, token, flags)
}

async function awaitSavepoint(session: Session, name: string, token: string, flags: SavepointFlags): Promise<void> {
  for (const since = performance.now(); performance.now() - since < flags.timeout; await pause(POLL_MS)) {
    const { progress } = (await session.jobIfReachable(name))?.status ?? {}
    const taken = progress?.savepoints?.find((each) => each.token === token)
    if (taken) return printSavepoint(taken, flags)
    if (progress?.reason === 'SavepointFailed' || progress?.state === 'Failed')
      throw new MillraceError('SavepointFailed', `${progress.message ?? ''} The request stands.`)
  }
  throw new MillraceError(
    'TimedOut',
    `${name} has not taken the savepoint after ${duration(flags.timeout)}, and the request stands.`,
  )
}

/** Runs `millrace inspect` in a pod of its own, and copies its output to this process's. */
async function inspect(
  session: Session,
  job: LiveJob,
  flags: ClusterFlags,
  options: Record<string, string | undefined>,
): Promise<void> {
  const stop = stopOnSignals(createLogger('state', 'text'))
  const pod = await session.client.create(PODS, await podFor(session, job)).catch((error: unknown) => {
    if (!isApiError(error, 'ApiForbidden')) throw error
    throw new MillraceError(
      'ApiForbidden',
      `A job's state holds record content. Reading it needs the right to create pods and pods/exec in ${session.namespace}. ${error.message}`,
    )
  })
  try {
    await awaitStart(session, pod, stop)
    const args = Object.entries(options).flatMap(([flag, value]) => (value === undefined ? [] : `${flag}=${value}`))
    await execute(pod, [...PROGRAM, 'inspect', '--job', JOB_FILE, ...args], flags, stop)
  } finally {
    await session.client.delete(PODS, pod)
  }
}

async function podFor(session: Session, { metadata: { namespace, name, uid } }: LiveJob) {
  const deployment = await session.client.get<LiveObject & { spec: { template: PodTemplate } }>(DEPLOYMENTS, {
    namespace,
    name: nameOf(name, 'driver'),
  })
  if (deployment === undefined)
    throw new MillraceError('NoDriver', `${name} has no driver's Deployment yet. See: millrace status ${name}`)
  const { metadata, spec } = deployment.spec.template
  const [driver, ...others] = spec.containers
  // Without Millrace's own labels, neither the Service nor the operator takes it for a driver.
  const labels = Object.entries(metadata.labels ?? {}).filter(
    ([key]) => !key.startsWith(`${GROUP}/`) && key !== MANAGED_BY_LABEL,
  )
  const waiting = {
    command: ['node', '-e', `setTimeout(() => {}, ${POD_SECONDS * 1000})`],
    args: undefined,
    startupProbe: undefined,
    readinessProbe: undefined,
    livenessProbe: undefined,
  }
  return {
    metadata: {
      namespace,
      name: `${name}-${randomBytes(3).toString('hex')}`,
      labels: { ...Object.fromEntries(labels), [`${GROUP}/inspects`]: name },
      annotations: metadata.annotations,
      ownerReferences: [{ apiVersion: API_VERSION, kind: KIND, name, uid }],
    },
    spec: {
      ...spec,
      containers: [{ ...driver, ...waiting }, ...others],
      restartPolicy: 'Never',
      terminationGracePeriodSeconds: 1,
      activeDeadlineSeconds: POD_SECONDS,
    },
  }
}

async function awaitStart(session: Session, { metadata }: LiveObject, stop: AbortSignal): Promise<void> {
  for (const since = performance.now(); !stop.aborted; await pause(POLL_MS, stop)) {
    const { phase } = (await session.client.get<LivePod>(PODS, metadata))?.status ?? { phase: 'deleted' }
    if (phase === 'Running') return
    if (phase !== 'Pending' || performance.now() - since > START_MS)
      throw new MillraceError(
        'NoPods',
        `The pod that reads the state did not start, and is ${phase}. See: kubectl events --for pod/${metadata.name}`,
      )
  }
  throw new MillraceError('Declined', 'Stopped.')
}

async function execute(
  { metadata }: LiveObject,
  command: string[],
  flags: ClusterFlags,
  stop: AbortSignal,
): Promise<void> {
  const { Exec } = await import('@kubernetes/client-node')
  const [output, errors] = [new PassThrough(), new PassThrough()]
  let message = ''
  output.pipe(process.stdout, { end: false })
  errors.setEncoding('utf8').on('data', (text: string) => (message = (message + text).slice(-4000)))
  const { promise, resolve } = Promise.withResolvers<{ status?: string; message?: string }>()
  const socket = (await new Exec(await loadKubeConfig(flags))
    .exec(metadata.namespace, metadata.name, 'driver', command, output, errors, null, false, resolve)
    .catch((event: { message?: string }) => {
      throw new MillraceError(
        'ApiRefused',
        `Reading a job's state needs the right to create pods/exec in ${metadata.namespace}. ${event.message}`,
      )
    })) as Pick<WebSocket, 'addEventListener' | 'close'>
  socket.addEventListener('close', () => resolve({ message: 'The connection to the pod was lost.' }))
  stop.addEventListener('abort', () => socket.close())
  const outcome = await promise
  await Promise.allSettled([output, errors].map((stream) => finished(stream.end())))
  if (outcome.status !== 'Success') throw new MillraceError('ApiRefused', message.trim() || (outcome.message ?? ''))
}
