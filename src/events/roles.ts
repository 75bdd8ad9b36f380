/** What a CSV column or JSON key means to the decoders. The fast decoder is compiled with this file too. */
export enum Role {
  Ignored,
  Medallion,
  License,
  Vendor,
  PickupTime,
  Payment,
  Zone,
  /** A zone in a column of another city than the map's. Its ids would give wrong names. */
  ZoneElsewhere,
  // The rest are numbers.
  Distance,
  Fare,
  Tip,
  Longitude,
  Latitude,
  /** An amount or coordinate that no row needs. It must still be a number. */
  OtherNumber,
}

/** The parts that a line has. A whole trip has both. */
export const KIND_RIDES = 1, KIND_FARES = 2;

/** What a zone's text stands for, if it is an id and the map's ids are not known. */
export const UNREADABLE_ID = -1;

/**
 * Ends each of a taxi's three ids in its id bytes. UTF-8 never holds it. And no eight bytes of UTF-8, this mark and
 * padding read as NaN or as -0, so ids can be compared as floats.
 */
export const ID_END = 0xc0;
