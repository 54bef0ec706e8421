import { existsSync, readFileSync } from 'node:fs'
import { delimiter, join } from 'node:path'
import { parse } from 'yaml'
import { cachePath } from '../cache.ts'
import { kafkaJars } from '../kafka/jars.ts'
import { eventually } from '../poll.ts'
import { hasDocker } from '../tools.ts'
import { announce, ROOT, run } from './commands.ts'
import { k3dCluster } from './k3d.ts'
import { BROKER_PODS, KAFKA_DOCKERFILE, KAFKA_IMAGE, kafkaObjects } from './kafka-pods.ts'
import { nativeCluster } from './native.ts'
import { BIN } from './programs.ts'
import type { Provider } from './provider.ts'

export const TEST_CLUSTER = 'millrace-test'
export const OPERATOR_NAMESPACE = 'millrace'
const CHART = chartFile('Chart.yaml') as { version: string; appVersion: string }
const VALUES = chartFile('values.yaml') as { image: { repository: string } }
/** The chart's default, so that it installs with no values. */
export const MILLRACE_IMAGE = `${VALUES.image.repository}:${CHART.appVersion}`

export type Cluster = ReturnType<typeof clusterNamed>

/** A handle on the cluster of this name, running or not. Its commands never use the caller's own kubeconfig. */
export function clusterNamed(name: string) {
  const folder = cachePath('clusters', name)
  const kubeconfig = join(folder, 'kubeconfig')
  const env = { KUBECONFIG: kubeconfig, PATH: BIN + delimiter + process.env.PATH, KUBECACHEDIR: join(folder, 'cache') }
  return {
    folder,
    kubeconfig,
    env,
    provider: withDerivedImages((hasDocker() ? k3dCluster : nativeCluster)({ name, folder, kubeconfig })),
    kubectl: (...args: string[]) => run('kubectl', args, { env }),
    kubectlWith: (input: string, ...args: string[]) => run('kubectl', args, { env, input }),
    helm: (...args: string[]) => run('helm', args, { env }),
    apply: (object: object, ...flags: string[]) =>
      run('kubectl', ['apply', '-f', '-', ...flags], { env, input: JSON.stringify(object) }),
  }
}

/** Adds `loadDerived`, which gives the nodes an image with the folder `app` on top of `base`. */
function withDerivedImages(provider: Provider) {
  async function loadDerived(image: string, base: string, app: string) {
    await provider.build(image, app, `FROM ${base}\nCOPY . /app\n`)
    await provider.load(image)
  }
  return { ...provider, loadDerived }
}

/** Nodes, Kafka in the namespace `default`, and the chart. Both namespaces admit only `restricted` pods. */
export async function startCluster(cluster: Cluster, { nodes = 3 } = {}) {
  const { provider } = cluster
  await provider.prepare()
  await provider.down()
  announce('Starting the nodes and building the images')
  await Promise.all([startNodes(cluster, nodes), buildImages(cluster)])
  announce('Starting Kafka and installing the chart')
  await provider.load(KAFKA_IMAGE)
  await cluster.apply(await kafkaObjects(await nodeNames(cluster), cluster.folder))
  await provider.load(MILLRACE_IMAGE)
  await installChart(cluster)
  await cluster.kubectl('wait', 'pod', ...BROKER_PODS, '--for=condition=Ready', '--timeout=3m')
}

/** Whether the cluster was started in full, and still answers. */
export function isRunning({ kubectl }: Cluster) {
  const check = kubectl('wait', 'pod', ...BROKER_PODS, '--for=condition=Ready', '--timeout=5s', '--request-timeout=10s')
  return check.then(
    () => true,
    () => false,
  )
}

/** Removes all jobs from a running cluster, and gives it this checkout's image and chart. Kafka keeps its topics. */
export async function refreshCluster(cluster: Cluster) {
  announce('Building the image and installing the chart again')
  const { provider } = cluster
  await Promise.all([provider.build(MILLRACE_IMAGE, ROOT), uninstallChart(cluster)])
  await provider.load(MILLRACE_IMAGE)
  await installChart(cluster)
}

async function buildImages({ provider }: Cluster) {
  await provider.build(MILLRACE_IMAGE, ROOT)
  await provider.build(KAFKA_IMAGE, await kafkaJars(), KAFKA_DOCKERFILE)
}

/** Only the nodes and the namespaces. The provider must be prepared, and the cluster down. */
export async function startNodes(cluster: Cluster, count: number) {
  const { provider, kubectl } = cluster
  await provider.up(count)
  for (const [index, name] of (await nodeNames(cluster)).entries())
    await kubectl('label', 'node', name, `topology.kubernetes.io/zone=zone-${index + 1}`)
  await kubectl('create', 'namespace', OPERATOR_NAMESPACE)
  await kubectl('label', 'namespace', 'default', OPERATOR_NAMESPACE, 'pod-security.kubernetes.io/enforce=restricted')
  await eventually(() => kubectl('get', 'serviceaccount', 'default'), { intervalMs: 500 })
}

export async function installChart({ helm, folder }: Cluster) {
  await helm('package', 'charts/millrace', '--destination', folder)
  const chart = join(folder, `millrace-${CHART.version}.tgz`)
  await helm('install', 'millrace', chart, '--namespace', OPERATOR_NAMESPACE, '--wait', '--timeout=3m')
}

/** Removes the CRD too, which Helm would keep, and with it every job. */
export async function uninstallChart({ helm, kubectl }: Cluster) {
  await kubectl('delete', 'crd', 'kafkastreamjobs.millrace.dev', '--ignore-not-found', '--timeout=2m')
  await helm('uninstall', 'millrace', '--namespace', OPERATOR_NAMESPACE, '--ignore-not-found', '--wait')
  await kubectl('delete', 'pods,leases', '--all', '--namespace', OPERATOR_NAMESPACE)
}

export async function nodeNames({ kubectl }: Cluster) {
  return (await kubectl('get', 'nodes', '-o', 'jsonpath={.items[*].metadata.name}')).split(' ').sort()
}

export async function stopCluster(cluster: Cluster) {
  if (existsSync(cluster.folder)) await cluster.provider.down()
}

function chartFile(name: string): unknown {
  return parse(readFileSync(join(ROOT, 'charts/millrace', name), 'utf8'))
}
