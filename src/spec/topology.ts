/** Where things run, as the operator publishes it for the driver of a job that prefers its brokers. */
export interface Topology {
  version: 1
  /** For the nodes of the job's executors and brokers. */
  zones: [node: string, zone: string][]
  sources: { name: string; brokers: BrokerPod[] }[]
}

export interface BrokerPod {
  name: string
  ip?: string
  node: string
  nodeIp?: string
  /** The broker id that its name suggests. */
  id?: number
}

export const TOPOLOGY_KEY = 'topology.json'
