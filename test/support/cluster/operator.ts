import { onTestFinished } from 'vitest'
import { OPERATOR_NAMESPACE } from '../../../dev/cluster/cluster.ts'
import { portForward } from '../../../dev/cluster/port-forward.ts'
import { cluster, get, kubectl, poll } from './jobs.ts'

const IN_NAMESPACE = ['-n', OPERATOR_NAMESPACE]
const DEPLOYMENT = ['deployment/millrace-operator', ...IN_NAMESPACE]

/** Waits for a lease whose holder is a running pod, and returns that pod's name and the holder. */
export const leader = () =>
  poll(async () => {
    const holder = (await get('lease', 'millrace-operator', ...IN_NAMESPACE)).spec.holderIdentity
    const pod = await get('pod', holder.split('_')[0], ...IN_NAMESPACE)
    return !pod.metadata.deletionTimestamp && { holder, pod: pod.metadata.name }
  })

/** Signals Millrace's process in a pod. The image has no `pkill`. */
export function signalIn(pod, signal, ...flags) {
  const script = `for (const pid of fs.readdirSync('/proc').filter((name) => name > 1 && name != process.pid))
    try { if (fs.readFileSync('/proc/' + pid + '/cmdline', 'utf8').includes('millrace.js')) process.kill(+pid, '${signal}') } catch {}`
  return kubectl('exec', pod, ...flags, '--', 'node', '-e', script).catch((error) => {
    // The container takes the script with it.
    if (signal !== 'SIGKILL' || !error.message.includes('137')) throw error
  })
}

/** Kills the leader without a chance to resign, and returns the next. */
export async function killLeader() {
  const { pod, holder } = await leader()
  await signalIn(pod, 'SIGKILL', ...IN_NAMESPACE)
  return poll(async () => {
    const next = await leader()
    return next.holder !== holder && next
  })
}

export async function metricsOf(pod) {
  const forward = await portForward(cluster, `pod/${pod}`, 8080, ...IN_NAMESPACE)
  try {
    return await (await fetch(`http://127.0.0.1:${forward.port}/metrics`)).text()
  } finally {
    forward.close()
  }
}

/** Upgrades the release, and puts its default values back after the test. */
export async function upgradeChart(...values) {
  const upgrade = async (...flags) => {
    await cluster.helm('upgrade', 'millrace', 'charts/millrace', ...IN_NAMESPACE, '--reset-values', '--wait', ...flags)
    await poll(async () =>
      (await get('pods', ...IN_NAMESPACE)).items.every(({ metadata }) => !metadata.deletionTimestamp),
    )
  }
  onTestFinished(() => upgrade())
  await upgrade(...values.map((value) => `--set=${value}`))
}

/** Stops the installed operator for the rest of the test. */
export async function withoutOperator() {
  await upgradeChart('replicas=0')
  await poll(async () => !(await get(...DEPLOYMENT)).status.replicas)
}
