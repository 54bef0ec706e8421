import { z } from 'zod'

const progressSchema = z.strictObject({
  revision: z.string().describe('The revision of the driver that wrote this.'),
  state: z
    .enum(['Starting', 'Running', 'Blocked', 'Stopping', 'Stopped', 'Completed', 'Failed'])
    .describe('Blocked means that the driver is waiting for something, and goes on by itself once it is there.'),
  reason: z.string().optional().describe('A fixed word for what blocks or failed the job, or troubles a part of it.'),
  message: z.string().optional().describe('The same for a person, with what to do next.'),
  executors: z.int().describe('Executors connected to the driver.'),
  batchId: z.int().describe('The last committed batch; 0 before the first.'),
  records: z.int().describe('Records read in the batches that this driver has committed.'),
  lag: z.int().describe('Offsets that were readable at the last tick and are not committed yet.'),
  lost: z
    .strictObject({
      gaps: z.int().describe('Times that a partition was moved on.'),
      offsets: z.int().describe('Offsets that are known to have been in those gaps.'),
    })
    .optional()
    .describe('What onDataLoss: Skip has passed over since the checkpoint was made.'),
  counters: z.record(z.string(), z.number()).optional().describe("The job's counters, as committed."),
  warnings: z.array(z.string()).optional().describe('The first 20 settings that have no effect.'),
})

const conditionSchema = z.strictObject({
  type: z.string().describe('Ready, Reconciling or Stalled.'),
  status: z.enum(['True', 'False', 'Unknown']).describe('Whether the condition holds.'),
  reason: z.string().describe('A fixed word for why.'),
  message: z.string().describe('The same for a person.'),
  observedGeneration: z.int().describe('The generation that this was decided for.'),
  lastTransitionTime: z.string().meta({ format: 'date-time', description: 'When the status last changed.' }),
})

export const jobStatusSchema = z.strictObject({
  // Without a default, GitOps tools would take a job that no operator has seen for a healthy one.
  observedGeneration: z.int().default(-1).describe('The generation that the operator last acted on.'),
  revision: z.string().optional().describe('A hash of the code and settings that should be running.'),
  phase: z
    .enum(['Pending', 'Running', 'Blocked', 'Completed', 'Failed'])
    .optional()
    .describe('The conditions in one word.'),
  conditions: z
    .array(conditionSchema)
    .optional()
    .meta({
      description: 'Conditions, by the kstatus conventions.',
      'x-kubernetes-list-type': 'map',
      'x-kubernetes-list-map-keys': ['type'],
    }),
  progress: progressSchema.optional().describe('What the driver last reported.'),
})

export type JobProgress = z.output<typeof progressSchema>
export type JobCondition = z.output<typeof conditionSchema>
export type JobStatus = z.output<typeof jobStatusSchema>
