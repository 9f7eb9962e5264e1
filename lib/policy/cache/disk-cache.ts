export interface DiskCacheOptions {
  maxSize?: number | undefined;
}

export class DiskCache {}
