import { existsSync, readFileSync } from 'node:fs'
import type { RequestOptions } from 'node:https'
import type { KubeConfig } from '@kubernetes/client-node'
import { formatAddress } from '../common/address.ts'
import { MillraceError, messageOf } from '../common/errors.ts'
import { suggestion } from '../common/nearest.ts'
import type { Endpoint } from './transport.ts'

const ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount'
/** The kubelet replaces a token long before it expires. */
const REREAD_MS = 60_000

interface KubeConfigChoice {
  kubeconfig?: string
  context?: string
}

/** The API server named by `kubeconfig`; by default `KUBECONFIG`, then the pod's account, then `~/.kube/config`. */
export async function loadEndpoint({ kubeconfig, context }: KubeConfigChoice = {}): Promise<Endpoint> {
  const { KUBECONFIG, KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port } = process.env
  if (!kubeconfig && !context && !KUBECONFIG && host && existsSync(`${ACCOUNT}/token`))
    return ownAccount(host, Number(port))
  const config = await loadKubeConfig({ kubeconfig, context })
  const server = config.getCurrentCluster()?.server
  // When it finds nothing, KubeConfig makes up a plain HTTP server on this machine.
  if (!server?.startsWith('https:')) {
    const message = 'Found no Kubernetes API server with an https address. Set KUBECONFIG, or choose a context.'
    throw new MillraceError('NoCluster', message)
  }
  return {
    server,
    namespace: config.getContextObject(config.getCurrentContext())?.namespace,
    async credentials() {
      const options: RequestOptions = { headers: {} }
      await config.applyToHTTPSOptions(options)
      // KubeConfig's agent keeps no connection open, so it is used only for a proxy.
      if (!config.getCurrentCluster()?.proxyUrl) delete options.agent
      return options
    },
  }
}

export async function loadKubeConfig({ kubeconfig, context }: KubeConfigChoice): Promise<KubeConfig> {
  // This package takes 80 MiB, so it is loaded only here, and pods do without it.
  const config = new (await import('@kubernetes/client-node')).KubeConfig()
  try {
    if (kubeconfig === undefined) config.loadFromDefault()
    else config.loadFromFile(kubeconfig)
  } catch (error) {
    // A parser's message goes on to quote the file, which holds credentials.
    throw new MillraceError('NoCluster', `The kubeconfig cannot be read: ${messageOf(error).split('\n')[0]}`)
  }
  if (context !== undefined) {
    const names = config.getContexts().map(({ name }) => name)
    if (!names.includes(context))
      throw new MillraceError(
        'InvalidOption',
        `--context: the kubeconfig has no "${context}". ${suggestion(context, names)}`,
      )
    config.setCurrentContext(context)
  }
  return config
}

function ownAccount(host: string, port: number): Endpoint {
  const read = (name: string) => readFileSync(`${ACCOUNT}/${name}`, 'utf8')
  let [options, readAt]: [RequestOptions, number] = [{}, -Infinity]
  return {
    server: `https://${formatAddress({ host, port })}`,
    namespace: read('namespace').trim(),
    async credentials() {
      if (performance.now() - readAt < REREAD_MS) return options
      options = { ca: read('ca.crt'), headers: { authorization: `Bearer ${read('token').trim()}` } }
      readAt = performance.now()
      return options
    },
  }
}
