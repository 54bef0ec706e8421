import { startKafka } from '../../../dev/kafka/start.ts'

/** One broker serves every integration test that does not disturb it. */
export default async function setup(project) {
  const kafka = await startKafka()
  project.provide('servers', kafka.servers)
  return () => kafka.stop()
}
