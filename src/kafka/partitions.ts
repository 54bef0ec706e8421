export interface TopicPartition {
  topic: string
  partition: number
}

/** Unambiguous, since a topic's name cannot hold a slash. */
export function partitionKey({ topic, partition }: TopicPartition): string {
  return `${topic}/${partition}`
}

export function describePartition({ topic, partition }: TopicPartition): string {
  return `topic ${topic}, partition ${partition}`
}

/** Nests partitions under their topics, as requests want them. */
export function byTopic<Item extends TopicPartition>(items: readonly Item[]): { name: string; partitions: Item[] }[] {
  return Array.from(
    Map.groupBy(items, ({ topic }) => topic),
    ([name, partitions]) => ({ name, partitions }),
  )
}

/** The reverse of `byTopic`, for responses. */
export function flatten<Item>(topics: { name: string; partitions: Item[] }[]): (Item & { topic: string })[] {
  return topics.flatMap(({ name, partitions }) => partitions.map((item) => ({ ...item, topic: name })))
}

export function numbersByTopic(items: readonly TopicPartition[]): { name: string; partitions: number[] }[] {
  return byTopic(items).map(({ name, partitions }) => ({
    name,
    partitions: partitions.map(({ partition }) => partition),
  }))
}
