import type { RequestOptions } from 'node:https'
import { KubeConfig } from '@kubernetes/client-node'
import { MillraceError } from '../common/errors.ts'
import type { Endpoint } from './transport.ts'

/** The API server named by `kubeconfig`; by default `KUBECONFIG`, then `~/.kube/config`, then the pod's account. */
export function loadEndpoint(kubeconfig?: string): Endpoint {
  const config = new KubeConfig()
  if (kubeconfig === undefined) config.loadFromDefault()
  else config.loadFromFile(kubeconfig)
  const server = config.getCurrentCluster()?.server
  // When it finds nothing, KubeConfig makes up a plain HTTP server on this machine.
  if (!server?.startsWith('https:')) {
    const message = 'Found no Kubernetes API server with an https address. Run this in a pod, or set KUBECONFIG.'
    throw new MillraceError('NoCluster', message)
  }
  return {
    server,
    async credentials() {
      const options: RequestOptions = { headers: {} }
      await config.applyToHTTPSOptions(options)
      return options
    },
  }
}
