import type { BrokerPods, LabelSelector } from '../../spec/location.ts'

const APP = 'app.kubernetes.io/'

interface Preset {
  /** Matches the brokers, and no pod that is only a controller. */
  selector: LabelSelector
  clusterLabel: string
  /** The broker id for the number that ends a pod's name. It is used only if the advertised address names no pod. */
  idOf?: (number: number, podName: string) => number
}

const PRESETS: Record<NonNullable<BrokerPods['preset']>, Preset> = {
  Strimzi: {
    selector: { matchLabels: { 'strimzi.io/broker-role': 'true' } },
    clusterLabel: 'strimzi.io/cluster',
    idOf: (number) => number,
  },
  Bitnami: {
    selector: {
      matchLabels: { [`${APP}name`]: 'kafka' },
      matchExpressions: [{ key: `${APP}component`, operator: 'In', values: ['broker', 'controller-eligible'] }],
    },
    clusterLabel: `${APP}instance`,
    idOf: (number, podName) => (/-broker-[0-9]+$/.test(podName) ? 100 + number : number),
  },
  Confluent: {
    selector: { matchLabels: { 'platform.confluent.io/type': 'kafka' } },
    clusterLabel: 'app',
    idOf: (number) => number,
  },
  // Redpanda assigns ids at first start, so a pod's name tells none. The expression leaves out its chart's Jobs.
  Redpanda: {
    selector: {
      matchLabels: { [`${APP}name`]: 'redpanda' },
      matchExpressions: [{ key: 'statefulset.kubernetes.io/pod-name', operator: 'Exists' }],
    },
    clusterLabel: `${APP}instance`,
  },
}

export function brokerSelector({ preset, cluster, selector = {} }: BrokerPods): LabelSelector {
  if (preset === undefined) return selector
  const { selector: base, clusterLabel } = PRESETS[preset]
  return { ...base, matchLabels: { ...base.matchLabels, ...(cluster && { [clusterLabel]: cluster }) } }
}

export function brokerIdOf({ preset }: BrokerPods, podName: string): number | undefined {
  const number = /-([0-9]{1,9})$/.exec(podName)?.[1]
  return preset && number ? PRESETS[preset].idOf?.(Number(number), podName) : undefined
}
