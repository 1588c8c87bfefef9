"""Made-up rows under the headers that cities' exports have. No flag is given."""

import pytest

from tests.loading.reading import read

# Each is the export, then its first event's longitude, time on the city's clock and category.
EXPORTS = {
    "new york complaints": (
        """CMPLNT_NUM,CMPLNT_FR_DT,CMPLNT_FR_TM,CMPLNT_TO_DT,CMPLNT_TO_TM,RPT_DT,KY_CD,OFNS_DESC,\
PD_DESC,CRM_ATPT_CPTD_CD,LAW_CAT_CD,PREM_TYP_DESC,X_COORD_CD,Y_COORD_CD,SUSP_AGE_GROUP,Latitude,\
Longitude,Lat_Lon
1,03/13/2024,14:30:00,03/14/2024,(null),03/15/2024,341,LARCENY,SHOP,COMPLETED,FELONY,STREET,\
"1,001,234","212,345",25-44,40.75,-73.98,"(40.75, -73.98)"
""",
        (-73.98, "2024-03-13 14:30:00", "LARCENY"),
    ),
    "new york 311": (
        """Unique Key,Created Date,Closed Date,Agency,Complaint Type,Descriptor,Location Type,\
Address Type,Due Date,X Coordinate (State Plane),Y Coordinate (State Plane),Open Data Channel Type,\
Vehicle Type,Latitude,Longitude
1,03/13/2024 02:30:00 PM,03/14/2024 01:10:00 AM,DEP,Noise,Party,Club,ADDRESS,,1001234,212345,PHONE,\
Car,40.75,-73.98
""",
        (-73.98, "2024-03-13 14:30:00", "Noise"),
    ),
    "los angeles": (
        """DR_NO,Date Rptd,DATE OCC,TIME OCC,AREA NAME,Part 1-2,Crm Cd,Crm Cd Desc,Vict Descent,\
Premis Desc,Status Desc,Crm Cd 1,LOCATION,LAT,LON
240100001,03/15/2024 12:00:00 AM,03/13/2024 12:00:00 AM,5,Central,1,510,THEFT,H,LOT,Open,510,A ST,\
34.05,-118.25
240100002,03/15/2024 12:00:00 AM,03/14/2024 12:00:00 AM,2130,West,2,624,BATTERY,W,BAR,Open,624,\
B ST,0,0
""",
        (-118.25, "2024-03-13 00:05:00", "THEFT"),
    ),
    "seattle": (
        """Report Number,Report DateTime,Offense ID,Offense Date,NIBRS Group AB,\
NIBRS Crime Against Category,Offense Sub Category,Latitude,Longitude,Offense Category
2024-1,2024 Mar 14 09:00:10 AM,1234567890,2024 Mar 13 02:30:00 PM,A,PROPERTY,BURGLARY,47.6,-122.33,\
PROPERTY CRIME
2024-2,2024 Mar 15 09:10:00 AM,1234567891,2024 Mar 15 12:00:00 AM,A,PERSON,RAPE,REDACTED,REDACTED,\
VIOLENT CRIME
""",
        (-122.33, "2024-03-13 14:30:00", "PROPERTY CRIME"),
    ),
    "boston": (
        """INCIDENT_NUMBER,OFFENSE_CODE,OFFENSE_CODE_GROUP,OFFENSE_DESCRIPTION,OCCURRED_ON_DATE,\
YEAR,MONTH,DAY_OF_WEEK,HOUR,UCR_PART,Lat,Long,Location
242000001,3115,,INVESTIGATE PERSON,2024-03-13 14:30:00,2024,3,Wednesday,14,,42.35,-71.06,\
"(42.35, -71.06)"
""",
        (-71.06, "2024-03-13 14:30:00", "INVESTIGATE PERSON"),
    ),
    "philadelphia": (
        """objectid,dc_dist,dispatch_date_time,dispatch_date,dispatch_time,hour,dc_key,\
location_block,ucr_general,text_general_code,point_x,point_y,lat,lng
1,9,2024-03-14 00:34:00+00,2024-03-13,20:34:00,20,202409000001.00,1 A ST,600,Thefts,-75.16,39.95,\
39.95,-75.16
""",
        (-75.16, "2024-03-13 20:34:00", "Thefts"),
    ),
    "toronto": (
        """OBJECTID,EVENT_UNIQUE_ID,REPORT_DATE,OCC_DATE,REPORT_YEAR,REPORT_MONTH,REPORT_DAY,\
REPORT_HOUR,OCC_YEAR,OCC_MONTH,OCC_DAY,OCC_DOY,OCC_HOUR,LOCATION_TYPE,PREMISES_TYPE,OFFENCE,\
MCI_CATEGORY,LONG_WGS84,LAT_WGS84,x,y
1,GO-1,3/14/2024 4:00:00 AM,3/13/2024 4:00:00 AM,2024,March,14,9,2024,March,13,73,14,Bar,Shop,\
Assault With Weapon,Assault,-79.38,43.65,-8836541.2,5411441.5
""",
        (-79.38, "2024-03-13 14:00:00", "Assault"),
    ),
    "paris": (
        """ID DECLARATION;TYPE DECLARATION;SOUS TYPE DECLARATION;CODE POSTAL;DATE DECLARATION;\
ANNEE DECLARATION;MOIS DECLARATION;geo_shape;geo_point_2d
1;Propreté;Déchets;75004;2024-03-13;2024;3;"{""coordinates"": [2.35, 48.85], ""type"": ""Point""}";\
48.85, 2.35
""",
        (2.35, "2024-03-13 00:00:00", "Propreté"),
    ),
    "barcelona": (
        """Numero_expedient,Descripcio_dia_setmana,NK_Any,Mes_any,Nom_mes,Dia_mes,Hora_dia,\
Descripcio_tipus_accident,Coordenada_UTM_X_ED50,Coordenada_UTM_Y_ED50,Longitud_WGS84,Latitud_WGS84
2024S1,Dimecres,2024,3,Març,13,14,Abast,430123.5,4582123.5,2.17,41.39
""",
        (2.17, "2024-03-13 14:00:00", "Abast"),
    ),
    "mexico city": (
        """anio_inicio,fecha_inicio,hora_inicio,anio_hecho,fecha_hecho,hora_hecho,delito,\
categoria_delito,latitud,longitud
2024,2024-03-15,09:10:00,2024,2024-03-13,14:30:00,ROBO DE OBJETOS,BAJO IMPACTO,19.43,-99.13
""",
        (-99.13, "2024-03-13 14:30:00", "BAJO IMPACTO"),
    ),
    "british collisions": (
        """accident_index,accident_year,location_easting_osgr,location_northing_osgr,longitude,\
latitude,accident_severity,date,day_of_week,time,road_type
2024010000001,2024,530000,180000,-0.12,51.5,3,13/03/2024,4,14:30,6
""",
        (-0.12, "2024-03-13 14:30:00", None),
    ),
    "baltimore": (
        """CCNumber,CrimeDateTime,CrimeCode,Description,Inside_Outside,Latitude,Longitude
24A,3/13/2024 2:30:00 PM,6D,LARCENY,Inside,39.29,-76.61
24B,3/14/2024 9:10:00 AM,6E,LARCENY,Inside,39.3,-76.6
24C,3/14/2024 9:20:00 AM,4E,ASSAULT,Outside,39.3,-76.6
24D,3/14/2024 9:30:00 AM,4E,ASSAULT,Outside,39.3,-76.6
""",
        (-76.61, "2024-03-13 14:30:00", "LARCENY"),
    ),
    "tokyo": (
        "種別,発生日時,緯度,経度\n窃盗,2024年3月13日 14時30分,35.68,139.69\n",
        (139.69, "2024-03-13 14:30:00", "窃盗"),
    ),
    "denver": (
        """incident_id,offense_id,OFFENSE_CODE,OFFENSE_TYPE_ID,OFFENSE_CATEGORY_ID,\
FIRST_OCCURRENCE_DATE,LAST_OCCURRENCE_DATE,REPORTED_DATE,GEO_X,GEO_Y,GEO_LON,GEO_LAT,IS_CRIME
1,2024000001,2399,theft-other,larceny,3/13/2024 2:30:00 PM,3/13/2024 4:10:00 PM,\
3/14/2024 9:10:00 AM,3142828,1692472,-104.99,39.74,1
""",
        (-104.99, "2024-03-13 14:30:00", "larceny"),
    ),
}


@pytest.mark.parametrize(("text", "expected"), EXPORTS.values(), ids=EXPORTS)
def test_columns_are_recognised_by_kind(text, expected):
    found = read(text)
    assert (found.places[0][0], found.times[0], found.rows[0][3]) == expected


def test_madrid_needs_only_its_projection():
    text = """\
num_expediente;fecha;hora;tipo_accidente;tipo_vehiculo;coordenada_x_utm;coordenada_y_utm
2024S1;13/03/2024;14:30:00;Colisión lateral;Turismo;440291,267;4474254,600
"""
    found = read(text.encode("cp1252"), crs="EPSG:25830")
    assert found.places[0] == pytest.approx((-3.7038, 40.4168), abs=1e-4)
    assert (found.times, found.rows[0][3]) == (["2024-03-13 14:30:00"], "Colisión lateral")
    assert found.layout.timezone == "Europe/Madrid"
