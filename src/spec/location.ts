import { z } from 'zod'
import { exactlyOneOf, goesWith, namespaceName, objectName, onlyWith, withRules } from './fields.ts'
import { partitionList, topicPartition } from './offsets.ts'

const labelKey = z
  .string()
  .max(317)
  .regex(/^([a-z0-9.-]+\/)?[A-Za-z0-9]([\w.-]*[A-Za-z0-9])?$/, 'must be the name of a label')
const labelValue = z
  .string()
  .max(63)
  .regex(/^([A-Za-z0-9]([\w.-]*[A-Za-z0-9])?)?$/, 'must be the value of a label')

const requirement = withRules(
  z.strictObject({
    key: labelKey.describe('Name of the label.'),
    operator: z.enum(['In', 'NotIn', 'Exists', 'DoesNotExist']).describe('How it is tested.'),
    values: z.array(labelValue).min(1).max(32).optional().describe('For In and NotIn.'),
  }),
  {
    holds: ({ operator, values }) => operator.endsWith('In') === (values !== undefined),
    cel: "(self.operator == 'In' || self.operator == 'NotIn') == has(self.values)",
    field: 'values',
    message: 'goes with the operators In and NotIn, and only with them',
  },
)

export const labelSelector = withRules(
  z.strictObject({
    matchLabels: z.record(labelKey, labelValue).optional().describe('Labels that a pod must have.'),
    matchExpressions: z.array(requirement).min(1).max(16).optional().describe('Further tests of its labels.'),
  }),
  {
    holds: ({ matchLabels = {}, matchExpressions }) => Object.keys(matchLabels).length > 0 || Boolean(matchExpressions),
    cel: '(has(self.matchLabels) && size(self.matchLabels) > 0) || has(self.matchExpressions)',
    message: 'must name at least one label',
  },
)

const brokerPods = withRules(
  exactlyOneOf(
    z.strictObject({
      preset: z
        .enum(['Strimzi', 'Bitnami', 'Confluent', 'Redpanda'])
        .optional()
        .describe('What runs the brokers, which tells their labels.'),
      cluster: labelValue
        .min(1)
        .optional()
        .describe("With a preset: the name of the cluster's resource or Helm release. Default: any."),
      selector: labelSelector.optional().describe('The labels of the broker pods.'),
      namespace: namespaceName.optional().describe("Their namespace. Default: the job's."),
    }),
    ['preset', 'selector'],
  ),
  {
    holds: ({ cluster, preset }) => cluster === undefined || preset !== undefined,
    cel: '!has(self.cluster) || has(self.preset)',
    field: 'cluster',
    message: 'needs a preset',
  },
)

export const locationSchema = withRules(
  z.strictObject({
    type: z
      .enum(['PreferConsistent', 'PreferBrokers', 'PreferFixed'])
      .describe("Evenly, beside each partition's leader, or on the nodes that `partitions` names."),
    brokers: brokerPods.optional().describe('The broker pods. Leave it out for brokers outside the cluster.'),
    topology: z
      .enum(['Node', 'Zone'])
      .optional()
      .describe('What counts as beside a broker. Default: Node with `brokers`, and Zone without.'),
    required: z
      .boolean()
      .optional()
      .describe('Whether an executor stays unscheduled rather than run away from the broker pods. Default: false.'),
    rackZones: z
      .record(z.string(), labelValue)
      .optional()
      .describe("The zone of each broker.rack, where they differ. Default: a rack is its zone's name."),
    partitions: partitionList(
      z.strictObject({ ...topicPartition, node: objectName('node').describe('Name of the node to read it on.') }),
    )
      .optional()
      .describe('For PreferFixed. Partitions that are not listed are spread evenly.'),
  }),
  onlyWith('brokers', 'type', 'PreferBrokers'),
  onlyWith('topology', 'type', 'PreferBrokers'),
  onlyWith('rackZones', 'type', 'PreferBrokers'),
  goesWith('partitions', 'type', 'PreferFixed'),
  {
    holds: ({ required, brokers }) => !required || brokers !== undefined,
    cel: '!has(self.required) || !self.required || has(self.brokers)',
    field: 'required',
    message: 'needs brokers',
  },
)

export type LocationStrategy = z.output<typeof locationSchema>
export type BrokerPods = z.output<typeof brokerPods>
export type LabelSelector = z.output<typeof labelSelector>

export function topologyOf({ topology, brokers }: LocationStrategy): 'Node' | 'Zone' {
  return topology ?? (brokers ? 'Node' : 'Zone')
}

/** The form that a list request takes. The schema allows no character that would need quoting. */
export function formatSelector({ matchLabels = {}, matchExpressions = [] }: LabelSelector): string {
  const tests = matchExpressions.map(({ key, operator, values }) =>
    values ? `${key} ${operator.toLowerCase()} (${values.join()})` : operator === 'Exists' ? key : `!${key}`,
  )
  return [...Object.entries(matchLabels).map(([key, value]) => `${key}=${value}`), ...tests].join()
}
