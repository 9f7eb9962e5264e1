export interface HarAdapterOptions {
  mode: 'record' | 'replay' | 'auto';
  redact?: boolean | undefined;
}

export class HarAdapter {}
